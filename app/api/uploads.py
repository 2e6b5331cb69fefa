"""A file and its fields: multipart, or the raw body with query parameters."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import PureWindowsPath
from typing import IO, Any, NamedTuple

from fastapi import Request
from python_multipart import FormParser, MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header

from app.schemas.problems import Refusal

# A column and an amount for each of 5,000 holdings, and the other fields.
_MOST_PARTS = 10_100
_HEADER_BYTES, _FIELD_BYTES = 10_000, 2**20
_STEP_BYTES = 2**20


class Upload(NamedTuple):
    content: bytes
    name: str
    fields: list[tuple[str, str]]


def upload_of(request: Request, body: bytes) -> Upload:
    return _uploads_of(request, body, ("file",))["file"]


def upload_with_holdings(request: Request, body: bytes) -> tuple[Upload, tuple[bytes, str] | None]:
    """The holdings are a second file, or the text of a field. With a `dataset`, no file is due."""
    found = _uploads_of(request, body, ("file", "holdings"))
    holdings = found.get("holdings")
    return found["file"], holdings and (holdings.content, holdings.name)


def upload_with_prices(request: Request, body: bytes) -> tuple[Upload, bytes | None]:
    """A file of holdings, and the file of prices that may go with it."""
    found = _uploads_of(request, body, ("file", "prices"))
    return found["file"], found["prices"].content if "prices" in found else None


def _uploads_of(request: Request, body: bytes, file_fields: tuple[str, ...]) -> dict[str, Upload]:
    fields: list[tuple[str, str]] = []
    files: dict[str, Upload] = {}

    def add(name: bytes | None, value: bytes, file_name: bytes | None = None) -> None:
        if len(fields) + len(files) >= _MOST_PARTS:
            raise _too_many_parts()
        field = (name or b"").decode(errors="replace")
        if field in files:
            raise _not_one_file(field)
        if field not in file_fields:
            if len(value) > _FIELD_BYTES:
                message = f"The limit is {_FIELD_BYTES:,} bytes in a form field. Send a file."
                raise Refusal.on("body", message, "limit_exceeded")
            fields.append((field, value.decode(errors="replace")))
        elif value or file_name or field == "file":
            unnamed = b"uploaded file" if field == "file" else b"the list given"
            shown = PureWindowsPath((file_name or unnamed).decode(errors="replace")).name
            files[field] = Upload(value, shown, fields)

    for name, text in request.query_params.multi_items():
        if name in file_fields[1:]:
            add(name.encode(), text.encode())
        else:
            fields.append((name, text))
    kind = request.headers.get("content-type", "")
    if not kind.lower().startswith("multipart/"):
        return files | {"file": Upload(body, "uploaded file", fields)}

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
        raise _malformed() from None
    has_dataset = "holdings" in file_fields and any(n == "dataset" and text for n, text in fields)
    if "file" not in files and not has_dataset:
        raise _not_one_file()
    return {"file": Upload(b"", "", fields)} | files


@contextmanager
def spooled_upload_of(
    request: Request, body: IO[bytes], scratch: Callable[[], IO[bytes]], field_bytes: int = 2**20
) -> Iterator[tuple[IO[bytes], list[tuple[str, str]]]]:
    """The file and the fields, for a body on disk. `scratch` opens a temporary file.

    `field_bytes` is the limit on all the form's fields together.
    """
    fields, kind = request.query_params.multi_items(), request.headers.get("content-type", "")
    if not kind.lower().startswith("multipart/"):
        yield body, fields
        return
    with scratch() as file:
        form = _Form(file, field_bytes)
        body.seek(0)
        try:
            form.read(body, parse_options_header(kind)[1][b"boundary"])
        except (FormParserError, ValueError, KeyError):
            raise _malformed() from None
        if form.files != 1:
            raise _not_one_file()
        yield file, fields + form.fields


class _Form:
    """python-multipart's own spools a file under a name, and a crash would leave that behind."""

    def __init__(self, file: IO[bytes], field_bytes: int) -> None:
        self.fields: list[tuple[str, str]] = []
        self.files = 0
        self._file, self._has_ended = file, False
        self._header = self._name = b""
        self._value, self._most, self._taken = bytearray(), field_bytes, 0

    def read(self, body: IO[bytes], boundary: bytes) -> None:
        callbacks: Any = {
            "on_header_field": self._on_header,
            "on_header_value": self._on_header,
            "on_header_end": self._on_header_end,
            "on_part_data": self._on_data,
            "on_part_end": self._on_part_end,
            "on_end": self._on_end,
        }
        parser = MultipartParser(boundary, callbacks)
        while piece := body.read(_STEP_BYTES):
            parser.write(piece)
        if not self._has_ended:
            raise _malformed()

    def _on_header(self, data: bytes, start: int, end: int) -> None:
        self._header = (self._header + data[start:end])[:_HEADER_BYTES]

    def _on_header_end(self) -> None:
        if self._header.lower().startswith(b"content-disposition"):
            self._name = parse_options_header(self._header)[1].get(b"name", b"")
        self._header = b""

    def _on_data(self, data: bytes, start: int, end: int) -> None:
        if self._name == b"file":
            self._file.write(data[start:end])
            return
        self._taken += end - start
        if self._taken > self._most:
            message = f"The limit is {self._most:,} bytes of form fields. Send fewer."
            raise Refusal.on("body", message, "limit_exceeded")
        self._value += data[start:end]

    def _on_part_end(self) -> None:
        if len(self.fields) + self.files >= _MOST_PARTS:
            raise _too_many_parts()
        if self._name == b"file":
            self.files += 1
        else:
            name, value = (text.decode(errors="replace") for text in (self._name, self._value))
            self.fields.append((name, value))
        self._name, self._value = b"", bytearray()

    def _on_end(self) -> None:
        self._has_ended = True


def _too_many_parts() -> Refusal:
    return Refusal.on("body", f"The limit is {_MOST_PARTS:,} form fields.", "limit_exceeded")


def _malformed() -> Refusal:
    return Refusal.on("body", "The multipart form is malformed.", "malformed_form")


def _not_one_file(field: str = "file") -> Refusal:
    return Refusal.on(field, f"Send exactly one file, in the form field named {field}.")
