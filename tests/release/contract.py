"""Compares two OpenAPI documents. Run it to record the one on its input, less the examples."""

import json
import math
import sys

from tests.release import write_once

_FLOORS = ("minimum", "exclusiveMinimum", "minItems", "minLength", "minProperties")
_CEILINGS = ("maximum", "exclusiveMaximum", "maxItems", "maxLength", "maxProperties")
_PARTS = ("items", "additionalProperties", "propertyNames")


class Comparison:
    """What a program written against `old` would miss in `new`. Schemas may be renamed."""

    def __init__(self, old, new):
        self.old, self.new = old, new
        self._known = {}

    def faults(self):
        for path, operations in self.old["paths"].items():
            for method, old in operations.items():
                where = f"{method.upper()} {path}"
                if (new := self.new["paths"].get(path, {}).get(method)) is None:
                    yield f"{where} is gone"
                else:
                    yield from (f"{where} {fault}" for fault in self._operation(old, new))

    def _operation(self, old, new):
        if new["operationId"] != old["operationId"]:
            yield "has another operationId"
        yield from self._schema(_parameters(old), _parameters(new), is_request=True)
        yield from self._content(old.get("requestBody", {}), new.get("requestBody", {}), True)
        for status, response in old["responses"].items():
            if status not in new["responses"]:
                yield f"{status} is gone"
                continue
            response = _resolved(response, self.old)
            today = _resolved(new["responses"][status], self.new)
            yield from (f"{status} {fault}" for fault in self._content(response, today, False))

    def _content(self, old, new, is_request):
        for media, content in old.get("content", {}).items():
            if (today := new.get("content", {}).get(media)) is None:
                yield f"{media} is gone"
            else:
                yield from self._schema(content["schema"], today["schema"], is_request)

    def _schema(self, old, new, is_request):
        key = json.dumps([old, new, is_request])
        if key not in self._known:
            self._known[key] = []  # A schema may contain itself.
            self._known[key] = list(self._union(old, new, is_request))
        return self._known[key]

    def _union(self, old, new, is_request):
        if is_request and "default" in old and new.get("default", ...) != old["default"]:
            yield "has another default"
        today = list(_members(new, self.new))
        for member in _members(old, self.old):
            matches = [list(self._member(member, other, is_request)) for other in today]
            yield from min(matches, key=lambda faults: (_is_other_kind(faults), len(faults)))

    def _member(self, old, new, is_request):
        kinds = old.get("type"), new.get("type")
        is_wider = kinds == ("integer", "number") and is_request
        if kinds[0] != kinds[1] and not is_wider and not (None in kinds and _is_free(old, new)):
            yield f"no longer is {kinds[0]}"
            return
        if (allowed := _values(new)) is not None:
            lost = [value for value in _values(old) or ["most values"] if value not in allowed]
            yield from (f"lost {value!r}" for value in lost if is_request or _values(old))
        if is_request:
            yield from _tighter_limits(old, new)
        yield from self._fields(old, new, is_request)
        for part in _PARTS:
            if isinstance(old.get(part), dict) or isinstance(new.get(part), dict):
                before, after = (side.get(part, True) for side in (old, new))
                if after is False:
                    yield f"{part} is gone"
                elif before is not False:
                    before, after = ({} if side is True else side for side in (before, after))
                    yield from self._schema(before, after, is_request)

    def _fields(self, old, new, is_request):
        today = new.get("properties", {})
        for name, field in old.get("properties", {}).items():
            if name not in today:
                yield f"{name} is gone"
            else:
                yield from (f"{name} {f}" for f in self._schema(field, today[name], is_request))
        before, after = set(old.get("required", ())), set(new.get("required", ()))
        if is_request:
            yield from (f"{name} is required" for name in sorted(after - before))
        else:
            yield from (f"{name} may be absent" for name in sorted(before & set(today) - after))


def _is_free(old, new):
    """A result of any type may be described better later, and a request may stop caring."""
    return not {"type", "enum", "const"} & old.keys() or not {"type", "enum", "const"} & new.keys()


def _is_other_kind(faults):
    return any(fault.startswith(("no longer is", "type lost")) for fault in faults)


def _resolved(schema, document):
    while "$ref" in schema:
        _, _, section, name = schema["$ref"].split("/")
        schema = document["components"][section][name]
    return schema


def _members(schema, document):
    schema = _resolved(schema, document)
    if members := schema.get("anyOf", schema.get("oneOf")):
        for member in members:
            yield from _members(member, document)
    else:
        yield schema


def _values(schema):
    return [schema["const"]] if "const" in schema else schema.get("enum")


def _tighter_limits(old, new):
    for key in _FLOORS:
        if new.get(key, -math.inf) > old.get(key, -math.inf):
            yield f"has a higher {key}"
    for key in _CEILINGS:
        if new.get(key, math.inf) < old.get(key, math.inf):
            yield f"has a lower {key}"
    if new.get("pattern", old.get("pattern")) != old.get("pattern"):
        yield "has another pattern"


def _parameters(operation):
    """An operation's parameters as the fields of one object."""
    named = {f"{p['in']}:{p['name']}": p for p in operation.get("parameters", [])}
    return {
        "type": "object",
        "properties": {name: parameter["schema"] for name, parameter in named.items()},
        "required": [name for name, parameter in named.items() if parameter.get("required")],
    }


def _without_examples(item):
    if isinstance(item, dict):
        return {key: _without_examples(value) for key, value in item.items() if key != "examples"}
    return [_without_examples(value) for value in item] if isinstance(item, list) else item


if __name__ == "__main__":
    document = _without_examples(json.load(sys.stdin))
    write_once(document["info"]["version"], "openapi.json", json.dumps(document) + "\n")
