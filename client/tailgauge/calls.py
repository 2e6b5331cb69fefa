"""What an operation sends and what it gives back, whether it is direct or a job."""

from collections.abc import Mapping
from typing import Any

import httpx

from tailgauge.encoding import body_of
from tailgauge.errors import warn_of
from tailgauge.history import Describe
from tailgauge.results import Report, Result
from tailgauge.transport import record_of
from tailgauge.uploads import form_of


def route_of(operation: str) -> str:
    return operation.replace("_", "-")


def content_of(route: str, fields: Mapping[str, Any], describe: Describe) -> dict[str, Any]:
    if route not in ("tables", "holdings", "report"):
        return {"content": body_of(route, fields, describe)}
    options = dict(fields)
    files = {name: options.pop(name, None) for name in ("file", "holdings", "prices")}
    return form_of(options, **files)


def outcome_of(route: str, response: httpx.Response) -> Any:
    if route == "report":
        return Report(response.text)
    result = Result(route, record_of(response))
    warn_of(result.warnings)
    return result
