"""What a request is told about the gaps of a dataset, whose arrays it never sent."""

import pytest

from app.demo.fund import fund_upload
from app.schemas.problems import Refusal
from tests.support import compute, stored


@pytest.fixture(scope="module")
def fund():
    return stored(**{key: value for key, value in fund_upload().items() if key != "name"})


def test_a_gap_is_refused_at_missing_with_its_series_and_date(fund):
    with pytest.raises(Refusal, match="'WTI' is null on 2017-07-03, and in") as refusal:
        compute("risk", dataset=fund, quantities={"oil_future": 1})
    assert refusal.value.errors[0].field == "missing"


def test_a_price_of_zero_is_refused_at_the_dataset():
    dataset = stored(prices={"a": [1, 2, 0, 3]})
    with pytest.raises(Refusal, match=r"'a' is zero or negative at index 2\. ") as refusal:
        compute("risk", dataset=dataset, positions={"a": 1}, missing="carry")
    assert refusal.value.errors[0].field == "dataset"


@pytest.mark.parametrize(("sold", "notes"), [({}, 1), ({"eu_shares": 100}, 2)])
def test_a_change_of_risk_repeats_a_note_only_for_other_series(fund, sold, notes):
    before = {"quantities": {"oil_future": 1} | sold, "end": "2018-11-30"}
    after = {"quantities": {"oil_future": 2}}
    result = compute("risk-change", dataset=fund, missing="carry", before=before, after=after)
    carried = [found for found in result["warnings"] if found["code"] == "missing_carried"]
    assert len(carried) == notes
    assert {name for found in carried for name in found["subjects"]} >= {"WTI"}
