"""Errors as RFC 9457 problem details, less the status, which only the HTTP layer knows."""

from typing import Any

from pydantic import BaseModel, Field, ValidationError
from pydantic_core import ErrorDetails

from app.core.history.series import SMALLEST
from app.core.notices.errors import RiskError
from app.schemas.advice import variant_advice
from app.schemas.base import Output, quoted, suggestion

MOST_ERRORS = 10
# How pydantic names the two members of a field that takes a number or a series.
_NUMBER, _SERIES = ("constrained-float",), ("constrained-str",)

_REMEDIES = {
    "dict_type": "Send a JSON object.",
    "finite_number": "NaN and infinity are not data. Send a finite number, or null for a gap.",
    "float_type": "Send a finite JSON number, not text, a boolean or anything else.",
    "int_type": "Send a whole number.",
    "list_type": "Send an array.",
    "missing": "This field is required.",
    "model_type": "Send a JSON object.",
    "model_attributes_type": 'Send an object with a type, such as {"type": "..."}.',
    "union_tag_not_found": 'Say which variant this is, with a "type".',
}


class Choice(Output):
    """One answer to a question. Send the request again with its `fields`."""

    label: str = Field(description="What this answer means, in words fit for a button.")
    value: str = Field(description="What to send in the field; empty if others answer.")
    fields: dict[str, list[str]] = Field(
        {},
        description="The form fields that give this answer, each with all its values. They "
        "replace what was sent under those names, and an empty list takes a field away.",
    )


class FieldError(Output):
    """What is wrong with one field of a request."""

    field: str = Field(description="The path to the field, such as `model.estimator.df`.")
    message: str = Field(description="What is wrong with it, and what to change.")
    choices: list[Choice] = Field(
        [],
        exclude_if=lambda choices: not choices,
        description="Only where the refusal is a question: its likely answers, likeliest first.",
    )


class Problem(Output):
    """The body of every error response, as application/problem+json."""

    type: str = Field("about:blank", description="Always `about:blank`: see `code`.")
    title: str = Field(description="The name of the HTTP status.")
    status: int = Field(description="The HTTP status.")
    code: str = Field(description="A stable name for the kind of problem.")
    detail: str = Field(description="What went wrong, and what to change.")
    errors: list[FieldError] = Field(description="The fields at fault; the first ten at most.")


class Refusal(Exception):  # noqa: N818
    """Raised for a request that gets no result. It has a code, a detail and the fields at fault."""

    def __init__(self, code: str, detail: str, errors: list[FieldError] | None = None) -> None:
        super().__init__(detail)
        self.code = code
        self.detail = detail
        self.errors = errors or []

    @classmethod
    def on(cls, field: str, message: str, code: str = "invalid_input") -> "Refusal":
        return cls(code, message, [FieldError(field=field, message=message)])

    @classmethod
    def from_core(cls, error: RiskError, data_field: str) -> "Refusal":
        choices = [
            Choice(label=answer.label, value=answer.value_of(error.field), fields=answer.fields)
            for answer in error.answers
        ]
        fault = FieldError(field=error.field or data_field, message=error.message, choices=choices)
        return cls(error.code, error.message, [fault])

    @classmethod
    def from_validation(
        cls, error: ValidationError, body: Any, schema: type[BaseModel] = Output
    ) -> "Refusal":
        """Words pydantic's errors about a `body`. With its `schema`, the advice is more exact."""
        found = [e for e in error.errors(include_url=False) if not _is_of_other_member(e)]
        errors = [
            FieldError(field=_path(e, body), message=_message(e, schema))
            for e in found[:MOST_ERRORS]
        ]
        code = "limit_exceeded" if found[0]["type"] == "limit_exceeded" else "invalid_input"
        return cls.of_fields(errors, len(found), code)

    @classmethod
    def of_fields(cls, errors: list[FieldError], total: int, code: str) -> "Refusal":
        """Makes a refusal that tells of the first error. `errors` are the first of `total`."""
        more = f" ({total - 1} more in errors)" if total > 1 else ""
        if total > len(errors):
            more = f" ({total - 1} more, of which errors has the first {len(errors) - 1})"
        return cls(code, f"{errors[0].field}: {errors[0].message}{more}", errors)


def _is_of_other_member(error: ErrorDetails) -> bool:
    """A number or a series fails as both. Text was meant as a series, the rest as a number."""
    if isinstance(error["input"], str):
        return error["loc"][-1:] == _NUMBER and error["type"] == "float_type"
    return error["loc"][-1:] == _SERIES and error["type"] == "string_type"


def _message(error: ErrorDetails, schema: type[BaseModel]) -> str:
    context = error.get("ctx", {})
    if error["type"] == "union_tag_invalid":
        unknown = f"Unknown type {quoted(context['tag'])}"
        if advice := variant_advice(context["tag"], schema, error["loc"]):
            return f"{unknown} here. {advice}"
        known = [tag.strip("' ") for tag in context["expected_tags"].split(",")]
        return f"{unknown}; {suggestion(context['tag'], known)}"
    if error["type"] == "float_type" and error["loc"][-1:] == _NUMBER:
        return "Send a number, or the name of a series."
    if context.get("ge") == SMALLEST and error["input"] <= 0:
        return "Send a number above 0."
    if error["type"] == "too_short" and context["actual_length"] == 0:
        return "This is empty. Send at least one entry."
    is_fraction = isinstance(top := context.get("lt", context.get("le")), float) and top == 1
    if is_fraction and 1 < error["input"] < 100:
        return f"Send a fraction, not a percentage; did you mean {error['input'] / 100:.12g}?"
    if error["type"] == "model_attributes_type" and isinstance(error["input"], str):
        advice = variant_advice(error["input"], schema, error["loc"])
        return advice or _REMEDIES["model_attributes_type"]
    if bound := context.get("le") or context.get("ge"):
        return f"Send {bound:g} or {'less' if 'le' in context else 'more'}."
    return _REMEDIES.get(error["type"], error["msg"])


def _path(error: ErrorDetails, body: Any) -> str:
    """Follows pydantic's location through the body, to leave out the names of union members."""
    path, node = "", body
    for position, step in enumerate(error["loc"], start=1):
        is_missing = error["type"] == "missing" and position == len(error["loc"])
        if isinstance(node, list) and isinstance(step, int):
            path, node = f"{path}[{step}]", node[step]
        elif isinstance(node, dict) and (step in node or is_missing):
            path, node = f"{path}.{str(step)[:200]}", node.get(step)
    inner = "type" if error["type"].startswith("union_tag") else error.get("ctx", {}).get("field")
    return (f"{path}.{inner}" if inner else path).removeprefix(".") or "body"
