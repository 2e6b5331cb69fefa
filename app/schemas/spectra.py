"""Spectral risk measures."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from app.core.laws import spectra
from app.core.laws.measures import Measures
from app.schemas.base import (
    DEFAULT_LEVELS,
    LEVELS,
    Levels,
    Schema,
    copy_of,
    invalid,
    require_distribution,
)

Probabilities = Annotated[
    list[Annotated[float, Field(ge=0, le=1)]], Field(min_length=1, fail_fast=True)
]


class ExponentialSpectrum(Schema):
    type: Literal["exponential"] = Field(description="Weights grow like exp(k * level).")
    risk_aversion: float = Field(ge=1e-6, le=1e6, description="k: more looks further out.")

    def build(self) -> spectra.Spectrum:
        return spectra.ExponentialSpectrum(self.risk_aversion)


class PowerSpectrum(Schema):
    type: Literal["power"] = Field(description="Weights grow like a power of the level.")
    exponent: float = Field(
        ge=0.05,
        le=1e6,
        description="g: the weight is g * level^(g-1) from 1 up, and g * (1-level)^(g-1) below 1.",
    )

    def build(self) -> spectra.Spectrum:
        return spectra.PowerSpectrum(self.exponent)


class EsMixtureSpectrum(Schema):
    type: Literal["es_mixture"] = Field(description="A weighted mean of Expected Shortfalls.")
    levels: Levels = Field(description="The level of each ES.")
    weights: Probabilities = Field(description="The weight of each ES. They add up to 1.")

    @model_validator(mode="after")
    def _weights_fit(self) -> Self:
        if len(self.weights) != len(self.levels):
            raise invalid("Send one weight for each level.", "weights")
        require_distribution(self.weights, "weights")
        return self

    def build(self) -> spectra.Spectrum:
        return spectra.EsMixture(tuple(self.levels), tuple(self.weights))


Spectrum = Annotated[
    ExponentialSpectrum | PowerSpectrum | EsMixtureSpectrum, Field(discriminator="type")
]


class MeasureFields(Schema):
    """The measures that a request asks for: VaR and ES at `levels`, and any spectral ones."""

    levels: Levels = Field(**copy_of(DEFAULT_LEVELS), description=LEVELS)
    spectra: list[Spectrum] = Field(
        **copy_of([]),
        max_length=10,
        fail_fast=True,
        description="Spectral measures to compute as well.",
    )

    def measures(self) -> Measures:
        return Measures(tuple(self.levels), tuple(spectrum.build() for spectrum in self.spectra))
