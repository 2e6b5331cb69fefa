"""A refusal says what to send instead, and a list that it cuts short says so."""

import json
import re

import pytest

from app.operations.catalogue import OPERATIONS
from app.schemas.base import Limits, suggestion
from app.schemas.instruments import Option
from app.schemas.parsing import JsonGauge, validate
from app.schemas.problems import Refusal
from tests.support import codes, compute

DATA = {"losses": {"a": [*range(1, 201)]}}
GARCH = '{"model": {"filter": {"type": "garch"}}}'


def refusal(route, **fields):
    with pytest.raises(Refusal) as caught:
        validate(OPERATIONS[route].request, DATA | fields)
    return caught.value


@pytest.mark.parametrize(
    ("route", "fields", "advice"),
    [
        ("risk", {"garch": True}, GARCH),
        ("risk", {"method": "GARCH"}, GARCH),
        ("risk", {"model": "garch"}, '{"filter": {"type": "garch"}}'),
        ("risk", {"method": "parametric"}, "did you mean 'model'"),
        ("risk", {"method": "historical"}, '{"model": {"estimator": {"type": "historical"}}}'),
        ("risk", {"method": "normal"}, '{"model": {"estimator": {"type": "normal"}}}'),
        ("risk", {"confidence": 0.99}, "did you mean 'levels'"),
        ("allocation", {"dcc": True}, '{"model": {"type": "dcc"}}'),
        ("allocation", {"model": "dcc"}, '{"type": "dcc"}'),
        ("risk", {"levels": [100]}, "such as 0.99"),
        ("risk", {"levels": [0]}, "such as 0.99"),
        ("risk", {"model": {"filter": {"type": "ewma", "decay": 94}}}, "did you mean 0.94"),
        ("allocation", {"model": {"type": "ewma", "decay": 97.5}}, "did you mean 0.975"),
        ("what-if", {"limit": 25000}, '{"value": 25000}'),
        ("what-if", {"trades": {"buy": 5}}, "'positions', 'quantities'"),
        ("what-if", {"limit": {"value": 1, "level": 0.99}}, "Set the request's level to 0.99"),
    ],
)
def test_a_refusal_gives_the_remedy(route, fields, advice):
    assert advice in refusal(route, **fields).detail


@pytest.mark.parametrize("word", ["garch", "gpd", "ewma", "student_t"])
def test_the_json_that_is_advised_is_valid(word):
    advised = re.search(r"\{.*\}", refusal("risk", method=word).detail)[0]
    assert validate(OPERATIONS["risk"].request, DATA | json.loads(advised))


@pytest.mark.parametrize("route", OPERATIONS)
def test_an_unknown_field_gets_the_whole_list(route):
    with pytest.raises(Refusal) as caught:
        validate(OPERATIONS[route].request, {"zzzz": 1})
    assert all(repr(name) in caught.value.detail for name in OPERATIONS[route].request.model_fields)


@pytest.mark.parametrize("count", [41, 600])
def test_a_long_list_of_names_counts_the_rest(count):
    names = [f"s{i}" for i in range(count)]
    assert suggestion("zzzz", names).endswith(f"'s19' and {count - 20} more.")


def test_errors_that_are_left_out_are_counted():
    found = refusal("risk", losses={str(i): ["x"] for i in range(30)})
    assert "29 more, of which errors has the first 9" in found.detail


def test_a_long_circle_counts_the_rest():
    groups = {f"g{i}": [f"g{(i + 1) % 15}"] for i in range(15)}
    with pytest.raises(Refusal, match="and 6 more"):
        compute("allocation", **DATA, groups=groups)


def account(limit):
    """Of the losses 1 to 200, ES is the mean of the top 5 at 0.975, 198, and 199.5 at 0.99."""
    found = compute(
        "portfolio-risk", **DATA, portfolios={"p": {"positions": {"a": 1}, "limit": limit}}
    )
    verdicts = [each["within_limit"] for each in found["portfolios"]["p"]["estimates"]]
    return verdicts, {code for code in codes(found) if "limit" in code}


def test_a_limit_holds_at_the_level_that_it_names():
    assert account({"value": 199, "level": 0.975}) == ([True, None], set())
    assert account({"value": 199, "level": 0.99}) == ([None, False], set())
    assert account({"value": 199}) == ([True, False], {"limit_level_unclear"})
    assert account({"value": 200}) == ([True, True], set())
    with pytest.raises(Refusal) as caught:
        account({"value": 199, "level": 0.95})
    assert caught.value.errors[0].field == "portfolios.p.limit.level"


def test_a_negative_limit_is_warned_of():
    assert account({"value": -200}) == ([False, False], {"negative_limit"})
    assert "negative_limit" in codes(compute("what-if", **DATA, limit={"value": -200}))


WITH_MODEL = [name for name, each in OPERATIONS.items() if "model" in each.request.model_fields]


@pytest.mark.parametrize("route", WITH_MODEL)
@pytest.mark.parametrize("sent", ["gjr", "GPD", "ewma", "normal", {"type": "garch"}], ids=str)
def test_the_model_that_is_advised_works_on_every_route(route, sent):
    def faults(model):
        try:
            validate(OPERATIONS[route].request, {"model": model})
        except Refusal as refused:
            return [error.message for error in refused.errors if error.field.startswith("model")]
        return []

    (message,) = faults(sent)
    if route == "power-study" and isinstance(sent, dict):
        assert "'filter'" in message
    else:
        assert not faults(json.loads(re.search(r"\{.*\}", message)[0]))


BOND = {"type": "bond", "coupon": 0.02, "maturity": "2030-01-15", "curve": "USD"}
CURVE = {"unit": "percent", "tenors": {"1Y": True}}


@pytest.mark.parametrize(
    ("fields", "field", "advice"),
    [
        ({"instruments": {"b": BOND | {"spread": [1]}}}, "instruments.b.spread", "or the name"),
        ({"instruments": {"b": BOND | {"spread": ""}}}, "instruments.b.spread", "1 character"),
        ({"instruments": {"b": BOND | {"coupon": 2.5}}}, "instruments.b.coupon", "percent"),
        ({"instruments": {"b": "bond"}}, "instruments.b", "'maturity'"),
        ({"instruments": {"series": "future"}}, "instruments.series", '{"type": "future"}'),
        ({"instruments": {"b": {"type": "opton"}}}, "instruments.b.type", "'option'"),
        ({"instruments": [BOND]}, "instruments", "JSON object"),
        ({"curves": {"USD": CURVE}}, "curves.USD.tenors.1Y", "or the name"),
        ({"fx": {"EURUSD": "a"}}, "fx.EURUSD", "EUR/USD"),
        ({"strike": 100}, "strike", "under 'instruments.<name>'"),
        ({"method": "studentized"}, "method", "under 'interval'"),
    ],
)
def test_a_fault_in_the_terms_is_told_once_at_its_field(fields, field, advice):
    (error,) = refusal("risk", **fields).errors
    assert error.field == field and advice in error.message


def test_ten_thousand_options_fit_in_a_body_on_every_route():
    option = dict.fromkeys(Option.model_fields, "x")
    names = [f"option {i}" for i in range(10_000)]
    book = {"instruments": dict.fromkeys(names, option), "quantities": dict.fromkeys(names, 1)}
    body = json.dumps(book).encode()
    for each in OPERATIONS.values():
        if "instruments" in each.request.model_fields:
            gauge = JsonGauge(Limits(), each.request)
            gauge.feed(body)
            assert gauge.keys > 130_000
