import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from tests.support import compute, pairs

ESTIMATORS = [
    *(
        {"type": "historical", "convention": convention}
        for convention in (
            "exact",
            "worst_k",
            "worst_k_plus_one",
            "tail_expectation",
            "interpolated",
        )
    ),
    {"type": "bootstrap", "resamples": 200},
    {"type": "bootstrap", "resamples": 200, "statistic": "median"},
    {"type": "jackknife"},
    {"type": "kernel"},
    {"type": "kernel", "form": "order_statistics"},
    {"type": "kernel", "form": "order_statistics_midpoint"},
    {"type": "richardson", "resamples": 100},
    {"type": "age_weighted"},
    {"type": "normal"},
    {"type": "student_t"},
    {"type": "cornish_fisher"},
    {"type": "gpd"},
    {"type": "gpd", "exceedances": "auto"},
    {"type": "hill"},
]

samples = st.lists(
    st.integers(-50, 50) | st.floats(-1e6, 1e6).map(lambda x: round(x, 6)), min_size=2
)
levels = st.integers(1, 999).map(lambda thousandths: thousandths / 1000)


def everything(losses, estimator):
    spectra = [{"type": "exponential", "risk_aversion": 10}]
    result = compute("risk", losses=losses, model={"estimator": estimator}, spectra=spectra, seed=3)
    return np.append(pairs(result), result["spectral"][0]["value"])


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda e: "-".join(map(str, e.values())))
@given(seed=st.integers(0, 2**32), power=st.integers(-90, 90), shift=st.floats(-100, 100))
def test_translation_and_scale_equivariance(estimator, seed, power, shift):
    losses, scale = np.random.default_rng(seed).standard_t(6, 400), 1.7 * 10.0**power
    # Hill's power law is anchored at zero, so only its scale can change.
    shift = 0 if estimator["type"] == "hill" else shift
    moved = everything(scale * (losses + shift), estimator)
    assert moved / scale - shift == approx(everything(losses, estimator), rel=1e-6)


@given(samples, levels, levels)
def test_monotone_in_the_level_and_es_at_least_var(losses, one, other):
    low, high = pairs(compute("risk", losses=losses, levels=sorted([one, other])))
    assert np.all(low <= high + 1e-9) and low[1] >= low[0] and high[1] >= high[0]


@given(samples, levels, st.randoms())
def test_exact_es_is_subadditive(losses, level, random):
    other = [random.choice(losses) * random.choice([-1, 2]) for _ in losses]
    both, *alone = (
        pairs(compute("risk", losses=x, levels=[level]))[0, 1]
        for x in ({"a": losses, "b": other}, losses, other)
    )
    assert both <= sum(alone) + 1e-8
