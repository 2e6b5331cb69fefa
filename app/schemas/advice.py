"""What a refusal tells a caller who sent an unknown name, or a value of the wrong shape."""

import difflib
import json
from collections.abc import Iterable, Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel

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
    if choice := _choosing(sent, schema):
        return f", such as {choice}"
    if len(required) == 1 and type(sent) in (int, float) and abs(sent) <= LARGEST:
        (name,) = required
        if schema.model_fields[name].annotation is float:
            return f", such as {json.dumps({name: sent})}"
    names = [quoted(name) for name in required or schema.model_fields]
    return f" with {'' if required else 'any of '}{listing(names)}"


def _choosing(word: Any, schema: type[BaseModel]) -> str | None:
    """Writes the least JSON that picks the variant or option called `word`, if there is one."""
    level: list[tuple[tuple[str, ...], type[BaseModel]]] = [((), schema)]
    for _ in range(_DEEPEST_ADVICE + 2 if isinstance(word, str) else 0):
        fields = [
            ((*path, name), field.annotation)
            for path, parent in level
            for name, field in parent.model_fields.items()
        ]
        # A variant's other options would need its type beside them.
        variants = {path[:-1] for path, _ in fields if path[-1] == "type" and path[:-1]}
        choices = [(p, kind) for p, kind in fields if p[-1] == "type" or p[:-1] not in variants]
        if paths := [path for path, kind in choices if word.lower() in _words_in(kind)]:
            # An interval can be called "normal" too, but a model is the likelier wish.
            path = min(paths, key=lambda path: not path[0].startswith("model"))
            found: Any = word.lower()
            for name in reversed(path):
                found = {name: found}
            return json.dumps(found)
        level = [
            ((*path, "<name>") if get_origin(kind) is dict else path, part)
            for path, kind in fields
            for part in _schemas_in(kind)
            if not _has_list(kind)
        ]
    return None


def _words_in(annotation: Any) -> tuple[Any, ...]:
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    members = () if get_origin(annotation) in (list, dict) else get_args(annotation)
    return tuple(word for member in members for word in _words_in(member))


def _has_list(annotation: Any) -> bool:
    return get_origin(annotation) is list or any(map(_has_list, get_args(annotation)))


def field_advice(unknown: str, value: Any, schema: type[BaseModel]) -> str:
    """Says where a field of this name belongs, how to choose what it names, or the nearest name."""
    is_slip = any(unknown.rstrip("s") == name.rstrip("s") for name in schema.model_fields)
    level = [] if is_slip else [("", schema)]
    while level := [
        (f"{path}.{name}".lstrip(".") + ".<name>" * (get_origin(field.annotation) is dict), part)
        for path, parent in level
        for name, field in parent.model_fields.items()
        for part in _schemas_in(field.annotation)
        if path.count(".") < _DEEPEST_ADVICE
    ]:
        homes = dict.fromkeys(path for path, part in level if unknown in part.model_fields)
        if homes:
            return f"it goes under {' or '.join(map(repr, homes))}."
    meant = next((n for n in _SYNONYMS.get(unknown.lower(), ()) if n in schema.model_fields), "")
    choice = None if is_slip else _choosing(unknown, schema) or _choosing(value, schema)
    if choice and (meant in choice or unknown in choice):
        return f"did you mean {choice}?"
    return suggestion(meant or unknown, schema.model_fields)


def _schemas_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for member in get_args(annotation):
        yield from _schemas_in(member)
