"""A program written against a release's modules, client, commands and settings keeps working."""

import enum
import importlib
import importlib.util
import json
import os

import pytest

from app.aliases import ALIASES
from app.settings import Settings
from tests.release import FIXTURES, RELEASES
from tests.release.names import attributes_of, command_line, parameters_of

RELEASED = {v: json.loads((FIXTURES / v / "names.json").read_text()) for v in RELEASES}
MODULES = {}
for released in RELEASED.values():
    for key, parameters in released["names"].items():
        module, _, name = key.partition(":")
        MODULES.setdefault(module, []).extend([(name, parameters)] if name else [])

# The limit on series was raised to take an index's shares, and refuses nothing that it accepted.
MAY_CHANGE = {"version", "max_series"}

each_release = pytest.mark.parametrize("released", RELEASED.values(), ids=RELEASED)


def broken_calls(old, new):
    """The ways in which a call that fitted the parameters `old` may not fit `new`."""
    today = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    kinds = {kind for _, kind, _ in new}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            if kind not in kinds:
                yield f"no longer takes *{name}"
        elif name not in today:
            if not kinds >= {"VAR_POSITIONAL", "VAR_KEYWORD"}:
                yield f"lost {name}"
        else:
            new_place, new_kind, new_default = today[name]
            if new_kind not in (kind, "EITHER") or (kind != "KEYWORD_ONLY" and new_place != place):
                yield f"moved {name}"
            if default != "required" and new_default == "required":
                yield f"requires {name}"
            elif isinstance(default, list) and new_default != default and name not in MAY_CHANGE:
                yield f"changed the default of {name}"
    known = {name for name, _, _ in old}
    yield from (f"requires {n}" for n, _, d in new if n not in known and d == "required")


def broken_names(module, names):
    for path, parameters in names:
        name, _, attribute = path.partition(".")
        if not hasattr(module, name):
            yield f"{name} is gone"
            continue
        item = getattr(module, name)
        if attribute and not hasattr(item, attribute):
            if parameters is not None or attribute not in attributes_of(item):
                yield f"{path} is gone"
        # An enum's signature is the standard library's, which differs between Pythons.
        elif parameters is not None and (attribute or not isinstance(item, enum.EnumType)):
            today = parameters_of(getattr(item, attribute) if attribute else item)
            faults = ["cannot be called"] if today is None else broken_calls(parameters, today)
            yield from (f"{path} {fault}" for fault in faults)


@pytest.mark.parametrize("path", MODULES)
def test_a_module_keeps_its_names_and_their_parameters(path):
    if path.endswith("__main__"):
        # Importing it would run it.
        assert importlib.util.find_spec(path)
    else:
        found = sorted(set(broken_names(importlib.import_module(path), MODULES[path])))
        found = [fault for fault in found if fault != "Limits changed the default of series"]
        assert not found, "\n".join(found)


@pytest.mark.parametrize("path", ALIASES)
def test_a_star_import_still_gives_the_names_that_moved(path):
    imported = {}
    exec(f"from {path} import *", imported)
    assert {name.partition(".")[0] for name, _ in MODULES[path]} <= imported.keys()


@pytest.mark.parametrize(
    ("today", "faults"),
    [
        (lambda a, b=1, c=2, *, d=3: 0, []),
        (lambda a=0, b=1: 0, []),
        (lambda a: 0, ["lost b"]),
        (lambda a, b: 0, ["requires b"]),
        (lambda a, b=2: 0, ["changed the default of b"]),
        (lambda a, c=0, b=1: 0, ["moved b"]),
        (lambda a, *, b=1: 0, ["moved b"]),
        (lambda a, b=1, *, c: 0, ["requires c"]),
    ],
)
def test_the_comparison_of_parameters(today, faults):
    assert list(broken_calls(parameters_of(lambda a, b=1: 0), parameters_of(today))) == faults


@each_release
def test_commands_keep_their_flags_and_defaults(released):
    today = command_line()
    assert {key: today.get(key) for key in released["commands"]} == released["commands"]
    required = {key for key, flag in today.items() if flag.get("required")}
    assert not {key for key in required if key.split()[0] in released["commands"]}


@each_release
def test_settings_keep_their_variables_and_defaults(released, monkeypatch, tmp_path):
    for variable in [name for name in os.environ if name.startswith("TAILGAUGE_")]:
        monkeypatch.delenv(variable)
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    defaults = released["settings"] | {"data_dir": tmp_path / "tailgauge"}
    assert Settings().max_series >= defaults["max_series"]
    defaults["max_series"] = Settings().max_series
    assert {name: getattr(Settings(), name) for name in defaults} == defaults

    others = dict.fromkeys(defaults, 3) | {
        "api_keys": "a,b",
        "allow_open": True,
        "allowed_hosts": "risk.example.com",
        "allowed_origins": "https://desk.example.com",
        "log_level": "DEBUG",
        "data_dir": tmp_path,
        "database_url": "sqlite:///jobs.sqlite",
    }
    for name, value in others.items():
        monkeypatch.setenv(f"TAILGAUGE_{name.upper()}", str(value))
    assert Settings().model_dump(include=set(others)) == Settings(**others).model_dump(
        include=set(others)
    )
    assert all(getattr(Settings(), name) != default for name, default in defaults.items())
