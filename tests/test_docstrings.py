"""What one folder of the application offers to another says what it is."""

import ast
from pathlib import Path

ROOT = Path(__file__).parents[1]
# These only keep released names, and the service uses none of them.
OLD_NAMES = ("app.retired", "app.adapters", "app.aliases")


def imports_of(tree):
    """Yields (module, name) for `from module import name`, and for `module.name` after one."""
    bound = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                bound[alias.asname or alias.name] = f"{node.module}.{alias.name}"
                yield node.module, alias.name
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in bound:
            yield bound[node.value.id], node.attr


def undocumented(sources):
    """The names without a docstring that cross folders, for dotted module name -> its text."""
    trees = {module: ast.parse(text) for module, text in sources.items()}
    crossing = {
        (home, name)
        for module, tree in trees.items()
        for home, name in imports_of(tree)
        if home in trees and home.rpartition(".")[0] != module.rpartition(".")[0]
    }
    documented = {}
    for module, tree in trees.items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef):
                documented[module, node.name] = bool(ast.get_docstring(node))
    return sorted(".".join(each) for each in crossing if not documented.get(each, True))


def test_the_check_finds_both_kinds_of_import_and_only_across_folders():
    sources = {
        "app.a.one": "def f(): ...\ndef g(): ...\ndef h(): ...\nclass C:\n    'Says what it is.'",
        "app.a.two": "from app.a.one import h",
        "app.b.user": "from app.a.one import C, f\nfrom app.a import one\none.g()",
    }
    assert undocumented(sources) == ["app.a.one.f", "app.a.one.g"]


def test_every_class_and_function_that_another_folder_imports_has_a_docstring():
    sources = {
        module: path.read_text(encoding="utf-8")
        for path in (ROOT / "app").rglob("*.py")
        if not (module := ".".join(path.relative_to(ROOT).with_suffix("").parts)).startswith(
            OLD_NAMES
        )
    }
    assert len(sources) > 100
    assert not (missing := undocumented(sources)), "\n".join(missing)
