"""A report shows a warning's fact to readers who have never seen the API, so it holds no advice.

The check reads the source. It follows a fact through the names of its own module, and so does not
see words that another module passes in.
"""

import ast
import re
from pathlib import Path

import pytest

_ORDER = r"(Send|Set|Use|Ask|Check|Compare|Prefer|Try|Fill|Leave|Trust|Raise|Lower|Choose) "
FOR_A_CALLER = re.compile(rf"`|(^|[.] ){_ORDER}|[,;:] (send|set|see|use|ask for) ")


def words_of(node, assigned):
    """The literal text that can reach an expression, through the names in `assigned`."""
    match node:
        case ast.Constant(str(text)):
            yield text
        case ast.JoinedStr(parts):
            yield "".join(p.value if isinstance(p, ast.Constant) else "{}" for p in parts)
        case ast.Name(name):
            others = {key: values for key, values in assigned.items() if key != name}
            for value in assigned.get(name, ()):
                yield from words_of(value, others)
        case _:
            for child in ast.iter_child_nodes(node):
                yield from words_of(child, assigned)


def facts_in(source):
    """The line and the words of each Notice's fact. A name has its latest value."""
    assigned, nodes = {}, ast.walk(ast.parse(source))
    for node in sorted(nodes, key=lambda node: getattr(node, "lineno", 0)):
        match node:
            case ast.Assign([ast.Name(name)], value):
                assigned[name] = [value]
            case ast.AugAssign(ast.Name(name), _, value):
                assigned.setdefault(name, []).append(value)
            case ast.arg(name) | ast.For(ast.Name(name)):
                assigned.pop(name, None)
            case ast.ListComp(_, [ast.comprehension(ast.Name(name)), *_]):
                assigned.pop(name, None)
            case ast.Call(ast.Name("Notice"), arguments, keywords):
                named = [k.value for k in keywords if k.arg in ("fact", "message")]
                for fact in arguments[1:2] + named:
                    yield from ((node.lineno, words) for words in words_of(fact, assigned))


@pytest.mark.parametrize(
    ("source", "is_advice"),
    [
        ('Notice("a", "It is short.", "Send more.")', False),
        ('Notice("a", f"{n} is short. Send more.")', True),
        ('fact = "There are gaps."\nfact += " See `missing`."\nNotice("a", fact)', True),
        ('fact = "Send more."\nfact = "It is short."\nNotice("a", fact=fact)', False),
        ('fact = "Send more."\n[Notice("a", fact) for fact in facts]', False),
    ],
)
def test_the_check_tells_advice_from_fact(source, is_advice):
    assert any(FOR_A_CALLER.search(words) for _, words in facts_in(source)) == is_advice


def test_no_fact_holds_advice_or_a_field_in_backticks():
    facts = [
        (f"{path}:{line}", words)
        for path in Path("app").rglob("*.py")
        for line, words in facts_in(path.read_text())
    ]
    assert len(facts) > 100
    assert [(where, words) for where, words in facts if FOR_A_CALLER.search(words)] == []
