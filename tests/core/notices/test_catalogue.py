"""The catalogue against the source. `tests.support` also checks every code that a test meets."""

import ast
from pathlib import Path

from app.core.notices import catalogue
from app.core.notices.catalogue import ERRORS, WARNINGS

NODES = [
    node
    for path in Path("app").rglob("*.py")
    if not path.samefile(catalogue.__file__)
    for node in ast.walk(ast.parse(path.read_text()))
]


def literal_arguments(function, position):
    calls = (n for n in NODES if isinstance(n, ast.Call) and ast.unparse(n.func) == function)
    given = (
        argument
        for call in calls
        for argument in (
            *call.args[position:][:1],
            *(k.value for k in call.keywords if k.arg == "code"),
        )
    )
    return {argument.value for argument in given if isinstance(argument, ast.Constant)}


def test_every_warning_code_is_in_the_catalogue():
    found = literal_arguments("Notice", 0)
    for maker in ("self._notice", "self._filled", "history.notice", "self.history.notice"):
        found |= literal_arguments(maker, 0)
    assert len(found) > 50 and found - WARNINGS.keys() == set()


def test_every_error_code_is_in_the_catalogue():
    found = literal_arguments("Refusal", 0) | literal_arguments("Refusal.on", 2)
    for node in NODES:
        match node:
            case ast.Assign([ast.Name("code")], ast.Constant(code)):
                found.add(code)
    assert len(found) > 20 and found - ERRORS.keys() == set()


def test_the_catalogue_holds_no_dead_code():
    written = {node.value for node in NODES if isinstance(node, ast.Constant)}
    from_http_statuses = {"not_found", "method_not_allowed"}
    unused = (WARNINGS | ERRORS).keys() - written - from_http_statuses
    assert {code for code in unused if "_look_like_" not in code} == set()


def test_no_code_has_two_usual_severities():
    tables = catalogue._SERIOUS, catalogue._CAUTIONS, catalogue._NOTES
    assert sum(map(len, tables)) == len(WARNINGS) == len(catalogue.USUAL_SEVERITY)
