import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.schemas.base import Limits
from app.schemas.parsing import JsonGauge
from app.schemas.problems import Refusal

# Long names of digits and commas fill whole blocks that look like numbers.
NAMES = st.builds(
    lambda start, length: start + "1," * length, st.text('"\\{}[]:,a'), st.integers(0, 800)
)


def fed(document, piece_size, limits=None):
    body, gauge = json.dumps(document).encode(), JsonGauge(limits)
    for start in range(0, len(body), piece_size):
        gauge.feed(body[start : start + piece_size])
    return gauge


@given(st.dictionaries(NAMES, st.integers(0, 400)), st.integers(1, 3_000))
def test_keys_are_counted_however_the_body_is_cut(lengths, piece_size):
    document = {name: [-1.5e-7] * length for name, length in lengths.items()}
    assert fed(document, piece_size).keys == len(document)


@pytest.mark.parametrize("piece_size", [100, 513, 10**6])
def test_commas_count_as_values_only_outside_text(piece_size):
    limits = Limits(values=1_000)
    assert fed({"1," * 30_000: [0.5] * 21_000}, piece_size, limits).keys == 1
    with pytest.raises(Refusal, match="1,000 values"):
        fed({"losses": [0.5] * 21_002}, piece_size, limits)
