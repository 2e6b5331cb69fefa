"""Lists the modules, public names, parameters, commands and settings that a program can use.

    python -m tests.release.names

The names under `app` are those that were promised up to 1.1.0; a later release promises no more.
"""

import ast
import dataclasses
import importlib
import inspect
import json
from functools import cache
from pathlib import Path
from typing import is_typeddict

import typer

import app
import tailgauge
from app.aliases import ALIASES
from app.cli import cli
from app.settings import Settings
from tests.release import write_once


def parameters_of(item):
    """[name, kind, default] for each parameter. A default is "required", "optional" or [value]."""
    try:
        signature = inspect.signature(getattr(item, "py_func", item))
    except (TypeError, ValueError):
        return None
    return [[p.name, _kind(p), _default(p)] for p in signature.parameters.values()]


def _kind(parameter):
    return parameter.kind.name.replace("POSITIONAL_OR_KEYWORD", "EITHER")


def _default(parameter):
    if parameter.default is parameter.empty:
        return "optional" if parameter.kind.name.startswith("VAR_") else "required"
    is_plain = parameter.default is None or type(parameter.default) in (bool, int, float, str)
    return [parameter.default] if is_plain and str(parameter.default) != "nan" else "optional"


def _defined(body):
    """Names that these statements define, as opposed to import."""
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                yield from (n.id for n in _assigned(target) if isinstance(n, ast.Name))


def _assigned(tree):
    return (n for n in ast.walk(tree) if isinstance(getattr(n, "ctx", None), ast.Store))


@cache
def _classes_in(file):
    nodes = ast.walk(ast.parse(Path(file).read_text()))
    return {node.name: node for node in nodes if isinstance(node, ast.ClassDef)}


@cache
def attributes_of(cls):
    """Everything that the project's own classes give `cls` or assign on its instances."""
    found = set()
    for base in cls.__mro__:
        if base.__module__.startswith(("app.", "tailgauge.")):
            tree = _classes_in(inspect.getfile(base)).get(base.__name__, ast.Module([]))
            found |= set(_defined(tree.body))
            found |= {
                node.attr
                for node in _assigned(tree)
                if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "self"
            }
    if is_typeddict(cls):
        found |= cls.__annotations__.keys()
    if dataclasses.is_dataclass(cls):
        found |= {field.name for field in dataclasses.fields(cls)}
    return {name for name in found if not name.startswith("_") or name == "__call__"}


def _is_function(item):
    return inspect.isroutine(getattr(item, "py_func", item))


def _modules(package):
    """The names that each module of a package defines or lists in `__all__`."""
    root = Path(package.__file__).parent
    for file in sorted(root.rglob("*.py")):
        parts = file.relative_to(root.parent).with_suffix("").parts
        path = ".".join(parts).removesuffix(".__init__")
        names = [] if file.stem == "__main__" else list(_defined(ast.parse(file.read_text()).body))
        if "__all__" in names:
            names += importlib.import_module(path).__all__
        yield path, names


def _entries(module_name, names):
    yield module_name, None
    for name in names:
        if name.startswith("_") and name != "__version__":
            continue
        item = getattr(importlib.import_module(module_name), name)
        is_class = inspect.isclass(item) and item.__module__.startswith(("app.", "tailgauge."))
        yield (
            f"{module_name}:{name}",
            parameters_of(item) if is_class or _is_function(item) else None,
        )
        for attribute in sorted(attributes_of(item)) if is_class else ():
            member = getattr(item, attribute, None)
            parameters = parameters_of(member) if _is_function(member) else None
            yield f"{module_name}:{name}.{attribute}", parameters


def command_line():
    """Each command's flags and arguments."""
    return {
        f"{name} {flag}": {
            "default": p.default,
            "required": p.required,
            "multiple": p.multiple,
            "is_flag": getattr(p, "is_flag", False),
        }
        for name, command in typer.main.get_command(cli).commands.items()
        for p in command.params
        for flag in p.opts
    } | {name: {} for name in typer.main.get_command(cli).commands}


def record():
    own = dict(_modules(app)) | dict(_modules(tailgauge))
    moved = {
        path: [name for home in homes for name in own[home]] for path, homes in ALIASES.items()
    }
    offered = own | moved
    if app.__version__ != "1.1.0":
        offered = {path: own[path] for path in own if path == "app.main" or path[:3] != "app"}
    sections = {
        "names": dict(entry for module in offered.items() for entry in _entries(*module)),
        "commands": command_line(),
        "settings": {
            name: field.default
            for name, field in Settings.model_fields.items()
            if field.default_factory is None
        },
    }
    blocks = (
        f'"{title}": {{\n'
        + ",\n".join(f'"{key}": {json.dumps(value)}' for key, value in entries.items())
        + "\n}"
        for title, entries in sections.items()
    )
    write_once(app.__version__, "names.json", "{\n" + ",\n".join(blocks) + "\n}\n")


if __name__ == "__main__":
    record()
