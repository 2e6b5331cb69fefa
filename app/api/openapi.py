"""The OpenAPI document. Routes parse their own bodies, so their schemas are added here."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic.json_schema import models_json_schema

from app.api.errors import documented
from app.api.presentation import present
from app.datasets.exporting import CSV, JSON, PARQUET
from app.demo.examples import Examples, dataset_examples, examples
from app.demo.samples import index_closes_csv
from app.operations.base import Operation
from app.operations.catalogue import OPERATIONS
from app.schemas.base import Schema
from app.schemas.datasets import DatasetFileOptions, DatasetRequest, DatasetRevision
from app.schemas.holdings import HoldingsOptions
from app.schemas.problems import Problem
from app.schemas.tables import ReadingOptions

_REFERENCE = "#/components/schemas/{model}"
_OVERRIDES = {*ReadingOptions.model_fields, *HoldingsOptions.model_fields, "seed"}

DESCRIPTION = """\
Value at Risk, Expected Shortfall, capital allocation and backtests.

**A loss is positive**, a series runs oldest first, and a level is a confidence level such as 0.99.
Open a route, choose an example and press Execute. Read the `warnings` of every result.

The examples use the dataset `demo`, the daily closes of `SP500` and `NASDAQ` from 1999 to 2018.
For a report from a spreadsheet, use the [upload page](./).
A result may gain fields in a later release. Generate clients from [openapi.json](openapi.json).
"""


def operation_id(name: str) -> str:
    return name.replace("-", "_")


def json_body(operation: Operation) -> dict[str, Any]:
    """The `openapi_extra` of a route that takes this operation's request."""
    content = _json_content(operation.request, examples()[operation.name])
    return {"requestBody": {"required": True, "content": content}}


def _json_content(request: type[Schema], shown: Examples) -> dict[str, Any]:
    named = {name: {"summary": summary, "value": body} for name, (summary, body) in shown.items()}
    schema = {"$ref": _REFERENCE.format(model=request.__name__)}
    return {"application/json": {"schema": schema, "examples": named}}


def dataset_body(route: str) -> dict[str, Any]:
    """The `openapi_extra` of a route that takes a dataset's rows, as JSON or as a file."""
    extra = file_body(DatasetFileOptions, 5, "A CSV, TSV, XLSX, Parquet or Arrow file.")
    if route == "create":
        extra["parameters"][0]["example"] = "prices"
    body = extra["requestBody"]
    body["description"] = "JSON, or a file. With JSON, send no parameter but a `kind` that agrees."
    body["content"] = _json_content(DatasetRequest, dataset_examples()[route]) | body["content"]
    body["content"]["text/csv"]["examples"] = {
        name: {"summary": summary, "value": _as_csv(sent)}
        for name, (summary, sent) in dataset_examples()[route].items()
    }
    return extra


def revision_body() -> dict[str, Any]:
    """The `openapi_extra` of the route that revises a dataset."""
    content = _json_content(DatasetRevision, dataset_examples()["revise"])
    return {"requestBody": {"required": True, "content": content}}


def values_answer() -> dict[str, Any]:
    """Describes the answer with a dataset's values, in each of its formats."""
    # Not the request's own schema, which is closed, since an answer may gain fields.
    upload = {"type": "object", "description": "As POST /v1/datasets takes it."}
    content = {
        JSON: {"schema": upload},
        CSV: {"schema": {"type": "string"}},
        PARQUET: {"schema": {"type": "string", "format": "binary"}},
    }
    return {"description": "The rows as they would be posted, by `Accept`.", "content": content}


def _as_csv(dataset: dict[str, Any]) -> str:
    prices = dataset["prices"]
    rows = [("Date", *prices), *zip(dataset["dates"], *prices.values(), strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def file_body(
    options: type[Schema],
    example_days: int,
    formats: str = "CSV, TSV, .xlsx, .xls, .ods, Parquet or Arrow, or a .gz or .zip of one.",
) -> dict[str, Any]:
    """The `openapi_extra` of a route that takes a file, with options in the query or the form."""
    fields = {}
    properties = options.model_json_schema()["properties"]
    # What the file means comes before the overrides of how it is read, which few callers need.
    for name in sorted(properties, key=lambda name: (name != "kind", name in _OVERRIDES)):
        schema = properties[name]
        # Text has no null, and an empty field is as good as an absent one.
        fields[name] = {**schema.get("anyOf", [schema])[0], "description": schema["description"]}
    file = {"type": "string", "format": "binary", "description": formats}
    example = {
        "summary": "S&P 500 and NASDAQ closes",
        "value": index_closes_csv(example_days).decode(),
    }
    form = {"type": "object", "required": ["file"], "properties": {"file": file}}
    content = {
        "text/csv": {"schema": {"type": "string"}, "examples": {"index_closes": example}},
        "multipart/form-data": {"schema": form},
        "application/octet-stream": {"schema": file},
    }
    parameters = [
        {"name": name, "in": "query", "description": schema["description"], "schema": schema}
        for name, schema in fields.items()
    ]
    described = "The file. With multipart, the parameters may be form fields instead."
    return {
        "parameters": parameters,
        "requestBody": {"required": True, "description": described, "content": content},
    }


def document(app: FastAPI) -> dict[str, Any]:
    """Builds the OpenAPI document, with the schemas of the bodies that routes parse themselves."""
    if app.openapi_schema is None:
        spec = get_openapi(
            title=app.title, version=app.version, description=DESCRIPTION, routes=app.routes
        )
        requests: list[type[Schema]] = [
            DatasetRequest,
            DatasetRevision,
            *(o.request for o in OPERATIONS.values()),
        ]
        _, added = models_json_schema(
            [(Problem, "serialization"), *((request, "validation") for request in requests)],
            ref_template=_REFERENCE,
        )
        schemas = spec["components"]["schemas"] | added["$defs"]
        spec["components"]["schemas"] = dict(sorted(schemas.items()))
        _add_keys(spec)
        present(spec)
        app.openapi_schema = spec
    return app.openapi_schema


def _add_keys(spec: dict[str, Any]) -> None:
    """Either header will do, and none is needed where the service has no keys."""
    spec["components"]["securitySchemes"] = {
        "bearer": {"type": "http", "scheme": "bearer", "description": "One of the API keys."},
        "api_key": {"type": "apiKey", "in": "header", "name": "X-API-Key"},
    }
    refusals = {str(status): response for status, response in documented(401, 403).items()}
    for path, operations in spec["paths"].items():
        for operation in operations.values() if path not in ("/health", "/ready") else ():
            operation["security"] = [{"bearer": []}, {"api_key": []}, {}]
            operation["responses"] = dict(sorted((operation["responses"] | refusals).items()))
