"""A file and its fields: multipart, or the raw body with query parameters."""

from pathlib import PureWindowsPath
from typing import Any, NamedTuple

from fastapi import Request
from python_multipart import FormParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header

from app.schemas.problems import Refusal

_MOST_PARTS = 1_100
_FIELD_BYTES = 10_000


class Upload(NamedTuple):
    content: bytes
    name: str
    fields: list[tuple[str, str]]


def upload_of(request: Request, body: bytes) -> Upload:
    fields, kind = request.query_params.multi_items(), request.headers.get("content-type", "")
    if not kind.lower().startswith("multipart/"):
        return Upload(body, "uploaded file", fields)
    files: list[Upload] = []

    def add(name: bytes | None, value: bytes, file_name: bytes | None = None) -> None:
        if len(fields) + len(files) >= _MOST_PARTS:
            raise Refusal.on("body", f"The limit is {_MOST_PARTS:,} form fields.", "limit_exceeded")
        if name == b"file":
            shown = PureWindowsPath((file_name or b"uploaded file").decode(errors="replace")).name
            files.append(Upload(value, shown, fields))
        else:
            fields.append(
                (
                    (name or b"").decode(errors="replace"),
                    value[:_FIELD_BYTES].decode(errors="replace"),
                )
            )

    def on_field(field: Any) -> None:
        add(field.field_name, field.value or b"")

    def on_file(file: Any) -> None:
        file.file_object.seek(0)
        add(file.field_name, file.file_object.read(), file.file_name)

    boundary = parse_options_header(kind)[1].get(b"boundary")
    try:
        in_memory = {"MAX_MEMORY_FILE_SIZE": len(body) + 1}
        parser = FormParser(
            "multipart/form-data", on_field, on_file, boundary=boundary, config=in_memory
        )
        parser.write(body)
        parser.finalize()
    except (FormParserError, ValueError):
        raise Refusal.on("body", "The multipart form is malformed.", "malformed_form") from None
    if len(files) != 1:
        raise Refusal.on("file", "Send exactly one file, in the form field named file.")
    return files[0]
