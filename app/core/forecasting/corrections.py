"""Bias corrections: 2 * estimate - the bootstrap's mean (Wang 2010, 2.9)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from app.core.notices.base import Notice
from app.core.numerics.arrays import Floats
from app.core.resampling.bounds import usable_replicates
from app.core.resampling.schemes import Scheme, choose_block_length

_FIELD = "model.bias_correction"


@dataclass(frozen=True)
class Correction:
    """How to estimate a forecast's bias, which is then subtracted from it.

    `block_length` is in periods, and is chosen from the data if None.
    """

    kind: Literal["bootstrap", "block_bootstrap", "exact"]
    resamples: int = 0
    block_length: int | None = None

    def scheme(self, sample: Floats) -> Scheme:
        if self.kind != "block_bootstrap":
            return Scheme()
        length = choose_block_length(sample, self.block_length, f"{_FIELD}.block_length")
        return Scheme(length, "non_overlapping")


def replicate_bias(values: Floats, replicates: Floats) -> tuple[Floats, list[Notice]]:
    """The (measures,) bias of `values`, from (resamples, measures) replicates, and its warnings.

    It is NaN for a measure that some resample lacks, since the bootstrap's mean is then infinite.
    """
    usable, notices = usable_replicates(replicates, _FIELD)
    bias = (usable - values).mean(axis=0)
    if np.any(np.isnan(bias) & ~np.isnan(values)):
        fact = (
            "A corrected measure has no value: some resamples have a tail with no finite mean, so "
            "the bias is infinite."
        )
        notices.append(Notice("no_finite_bias", fact, "Leave out the correction."))
    return bias, notices


def corrected_errors(errors: Floats, replicates: Floats) -> Floats:
    """The Monte Carlo standard errors of a bias-corrected estimate, 2 * estimate - mean replicate.

    `errors` is (measures,), for the plain estimate, and `replicates` is (resamples, measures).
    """
    usable = usable_replicates(replicates, _FIELD)[0]
    return np.asarray(np.sqrt(4 * errors**2 + usable.var(axis=0) / max(len(usable) - 1, 1)))
