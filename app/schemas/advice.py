"""What a refusal tells a caller who sent an unknown name, or a value of the wrong shape."""

import difflib
import json
from collections.abc import Iterable, Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from app.core.history.series import LARGEST
from app.core.notices.quoting import listing, quoted

_DEEPEST_ADVICE, _MOST_COMPARED = 2, 500
_MOST_LISTED, _MOST_LISTED_WHOLE = 20, 40
# What other tools call a field, and its likely names here.
_SYNONYMS = {
    **dict.fromkeys(("method", "methodology", "approach"), ("model", "models")),
    **dict.fromkeys(("confidence", "confidence_level"), ("levels", "level")),
    "lambda": ("decay",),
}


def suggestion(unknown: str, known: Iterable[str]) -> str:
    """Ends a message about an unknown name: "did you mean ...?", or else a list of known names."""
    options = compared = list(known)
    if len(options) > _MOST_COMPARED:
        # difflib would take seconds over a large dataset's names.
        stem = unknown[:2].lower()
        alike = [option for option in options if option[:2].lower() == stem]
        compared = (alike or options)[:_MOST_COMPARED]
    by_lower_case = {option[:40].lower(): option for option in compared}
    if nearest := difflib.get_close_matches(unknown[:40].lower(), by_lower_case, n=1, cutoff=0.55):
        return f"did you mean {quoted(by_lower_case[nearest[0]])}?"
    # Room for every field of any request, but not for a dataset's names.
    most = _MOST_LISTED_WHOLE if len(options) <= _MOST_LISTED_WHOLE else _MOST_LISTED
    shown = [quoted(option) for option in compared[:most]]
    return f"use one of {listing(shown, most, total=len(options))}."


def shape_of(schema: type[BaseModel], sent: Any) -> str:
    """Ends "Send a JSON object" with one that holds the value sent, or else with its fields."""
    required = [name for name, field in schema.model_fields.items() if field.is_required()]
    if choice := _choosing(sent, [schema]):
        return f", such as {json.dumps(choice)}"
    if len(required) == 1 and type(sent) in (int, float) and abs(sent) <= LARGEST:
        (name,) = required
        if schema.model_fields[name].annotation is float:
            return f", such as {json.dumps({name: sent})}"
    names = [quoted(name) for name in required or schema.model_fields]
    return f" with {'' if required else 'any of '}{listing(names)}"


def variant_advice(word: str, schema: type[BaseModel], location: Iterable[str | int]) -> str | None:
    """Says what to send for the variant called `word`, at pydantic's `location` in a request.

    It gives None if the field there has no such variant, neither of its own nor in its parts.
    """
    fields: list[FieldInfo] = []
    parts, is_key = [schema], False
    for step in location:
        found = [part.model_fields[str(step)] for part in parts if step in part.model_fields]
        if found and not is_key:
            fields, parts = found, [part for field in found for part in _parts_of(field)]
        is_key = not is_key and any(_has(dict, field.annotation) for field in found)
    for is_usual in (True, False):
        parts = [part for field in fields for part in _parts_of(field, is_usual)]
        if choice := _choosing(word, parts):
            return f"Send {json.dumps(choice)}."
    for part in parts:
        if word.lower() in _types_of(part):
            needed = [quoted(n) for n, field in part.model_fields.items() if field.is_required()]
            return f"Send an object with {listing(needed)}, whose type is {quoted(word.lower())}."
    return None


def _choosing(
    word: Any, schemas: list[type[BaseModel]], is_whole: bool = True
) -> dict[str, Any] | None:
    """Gives the least JSON for one of `schemas` that picks the variant or option called `word`.

    It is valid by itself if `is_whole`, and else is a field to send beside the caller's others.
    """
    for is_usual in (True, False) if isinstance(word, str) else ():
        found = [
            choice
            for schema in schemas
            for choice in _choices(word.lower(), schema, is_usual, _DEEPEST_ADVICE + 1)
            if not is_whole or _is_valid(choice, schema)
        ]
        if found:
            # An interval can be called "normal" too, but a model is the likelier wish.
            return min(found, key=lambda c: (not min(c).startswith("model"), str(c).count("{")))
    return None


def _choices(
    word: str, schema: type[BaseModel], is_usual: bool, depth: int
) -> Iterator[dict[str, Any]]:
    if "type" in schema.model_fields:
        # A variant's other options would need its type beside them.
        yield from [{"type": word}] * (word in _types_of(schema))
        return
    for name, field in schema.model_fields.items():
        if word in _words_in(field.annotation):
            yield {name: word}
        for part in (
            _parts_of(field, is_usual) if depth and not _has(list, field.annotation) else ()
        ):
            for choice in _choices(word, part, is_usual, depth - 1):
                if _is_valid(choice, part):
                    yield {name: {"<name>": choice} if _has(dict, field.annotation) else choice}


def _is_valid(choice: dict[str, Any], schema: type[BaseModel]) -> bool:
    try:
        schema.model_validate(choice)
    except ValidationError:
        return False
    return True


def _parts_of(field: FieldInfo, is_usual: bool = False) -> list[type[BaseModel]]:
    """Lists the schemas that a field takes. The usual one is its default, if that has no type."""
    parts = list(_schemas_in(field.annotation))
    if is_usual and len(parts) > 1:
        default = type(field.get_default(call_default_factory=True, validated_data={}))
        if default in parts and "type" not in default.model_fields:
            return [default]
    return parts


def _types_of(schema: type[BaseModel]) -> tuple[Any, ...]:
    return _words_in(field.annotation) if (field := schema.model_fields.get("type")) else ()


def _words_in(annotation: Any) -> tuple[Any, ...]:
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    members = () if get_origin(annotation) in (list, dict) else get_args(annotation)
    return tuple(word for member in members for word in _words_in(member))


def _has(container: type, annotation: Any) -> bool:
    """Whether a field is a list, or a dict, in any of the forms that it takes."""
    if (origin := get_origin(annotation)) in (list, dict):
        return origin is container
    return any(_has(container, member) for member in get_args(annotation))


def field_advice(unknown: str, value: Any, schema: type[BaseModel]) -> str:
    """Says where a field of this name belongs, how to choose what it names, or the nearest name."""
    is_slip = any(unknown.rstrip("s") == name.rstrip("s") for name in schema.model_fields)
    meant = next((n for n in _SYNONYMS.get(unknown.lower(), ()) if n in schema.model_fields), "")
    for is_usual in () if is_slip else (True, False):
        homes = _homes(unknown, schema, is_usual)
        # `method` is an interval's field too, but only with one of an interval's methods.
        if paths := [p for p, field in homes if not meant or value in _words_in(field.annotation)]:
            return f"it goes under {' or '.join(map(repr, dict.fromkeys(paths)))}."
    choices = (_choosing(word, [schema], is_whole=False) for word in (unknown, value))
    choice = None if is_slip else next(filter(None, choices), None)
    if choice and (meant in (text := json.dumps(choice)) or unknown in text):
        return f"did you mean {text}?"
    return suggestion(meant or unknown, schema.model_fields)


def _homes(name: str, schema: type[BaseModel], is_usual: bool) -> list[tuple[str, FieldInfo]]:
    """Finds the shallowest parts of a schema that have a field of this name, as (path, field)."""
    level = [("", schema)]
    while level := [
        (f"{path}.{key}".lstrip(".") + ".<name>" * _has(dict, field.annotation), part)
        for path, parent in level
        for key, field in parent.model_fields.items()
        for part in _parts_of(field, is_usual)
        if path.count(".") < _DEEPEST_ADVICE
    ]:
        if homes := [
            (p, part.model_fields[name]) for p, part in level if name in part.model_fields
        ]:
            return homes
    return []


def _schemas_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for member in get_args(annotation):
        yield from _schemas_in(member)
