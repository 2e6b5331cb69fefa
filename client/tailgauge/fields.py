"""The keywords of each method, for editors and type checkers. The service's /docs explains them."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, Literal, TypedDict

Numbers = Any
"""A list, an array, a Series, a DataFrame, or a mapping of names to any of the first three."""
Amounts = Any
"""One number, a mapping or Series by name, or an array in the order of the columns."""
Choice = Mapping[str, Any]
"""An object of the request, such as {"type": "garch"}."""
Named = Mapping[str, Choice]
Instruments = Any
"""A mapping of name to terms, or a DataFrame with a row for each and a column for each field."""
Kind = Literal["losses", "pnl", "returns", "prices", "log_returns"]


class _Seeded(TypedDict, total=False):
    seed: int


class _Series(TypedDict, total=False):
    losses: Numbers
    pnl: Numbers
    returns: Numbers
    prices: Numbers
    log_returns: Numbers
    price_changes: Literal["simple", "log", "absolute"] | Mapping[str, str]
    dates: Any
    currency: str
    fx: Mapping[str, str]
    curves: Named
    instruments: Instruments


class _Data(_Series, _Seeded, total=False):
    dataset: str | Mapping[str, Any]
    series: Sequence[str]
    compound: bool
    positions: Amounts
    quantities: Amounts
    marks: Amounts
    days_passing: int
    missing: str
    proxies: Mapping[str, str | Mapping[str, Any]]
    start: str | date
    end: str | date
    lookback: int
    probabilities: Numbers


class _Modelled(_Data, total=False):
    model: Choice
    horizon: int
    horizon_method: str
    paths: int


class RiskFields(_Modelled, total=False):
    levels: Sequence[float]
    spectra: Sequence[Choice]
    interval: Choice
    include: Sequence[str]
    worst: int


class DistributionRiskFields(TypedDict, total=False):
    distribution: Choice
    levels: Sequence[float]
    spectra: Sequence[Choice]


class ScenarioRiskFields(TypedDict, total=False):
    losses: Numbers
    scenarios: Numbers


class KernelConditionalRiskFields(_Data, total=False):
    lags: Sequence[int]
    bandwidth: float | str
    level: float
    points: Numbers
    interval: Choice


class AllocationFields(_Modelled, total=False):
    levels: Sequence[float]
    groups: Mapping[str, Sequence[str]]
    group_by: Sequence[str]
    factors: Sequence[str]
    include: Sequence[str]
    top_units: int
    interval: Choice
    worst: int


class WhatIfFields(_Modelled, total=False):
    trades: Named
    level: float
    limit: Choice
    include: Sequence[str]


class LimitCheckFields(_Modelled, total=False):
    books: Named
    trades: Named
    level: float
    in_sequence: bool


class OptimalPortfolioFields(_Modelled, total=False):
    level: float
    objective: Choice
    candidates: Named
    amounts: Literal["positions", "quantities"]
    total: float
    most_traded: float
    constraints: Sequence[Choice]
    most_trades: int


class PortfolioRiskFields(_Modelled, total=False):
    portfolios: Named
    levels: Sequence[float]
    top_units: int


class StressFields(_Modelled, total=False):
    scenarios: Named


class RiskChangeFields(_Modelled, total=False):
    before: Choice
    after: Choice
    level: float


class _Tested(_Data, total=False):
    level: float
    horizon: int
    significance: float
    resamples: int


class BacktestFields(_Tested, total=False):
    var: Numbers
    es: Numbers
    volatility: Numbers
    pit: Numbers
    contributions: Numbers


class RollingAllocationFields(_Tested, total=False):
    models: Named
    window: int
    expanding: bool
    horizon_method: str
    paths: int
    refit_every: int
    forecast_start: str | date


class RollingBacktestFields(RollingAllocationFields, total=False):
    pass


class DeskTestFields(TypedDict, total=False):
    actual_pnl: Numbers
    hypothetical_pnl: Numbers
    risk_theoretical_pnl: Numbers
    var_99: Numbers
    var_975: Numbers
    dates: Any


class FrtbEsFields(_Data, total=False):
    factors: Any
    ten_day: bool


class _Study(_Seeded, total=False):
    process: Choice
    level: float
    replications: int


class AccuracyStudyFields(_Study, total=False):
    sample_size: int
    models: Named


class PowerStudyFields(_Study, total=False):
    window: int
    forecasts: int
    model: Choice
    coverage_rates: Sequence[float]
    significance: float
    resamples: int


class ReadingFields(TypedDict, total=False):
    encoding: str
    separator: str
    decimal: str
    date_format: str
    header_line: int
    sheet: str
    member: str
    series_column: str
    value_column: str
    time_zone: str
    date_column: str
    duplicates: Literal["last", "first", "sum"]
    layout: Literal["columns", "rows"]


class _HoldingsReading(TypedDict, total=False):
    name_column: str
    amount_column: str
    holdings_unit: Literal["positions", "quantities", "weights"]
    holdings_header_line: int
    leave_out: Sequence[str]
    short_when: str
    lines_where: str
    currency_column: str
    holdings_fx: Sequence[str]
    contract_sizes: str
    holdings_sheet: str
    holdings_decimal: str


class HoldingsFields(ReadingFields, _HoldingsReading, total=False):
    prices: Any
    dataset: str
    quantities: bool
    ask_unit: bool


class ReportFields(ReadingFields, _HoldingsReading, _Seeded, total=False):
    dataset: str | Mapping[str, Any]
    missing: Literal["drop", "carry", "zero"]
    proxies: Mapping[str, str | Mapping[str, Any]]
    columns: Sequence[str]
    positions: Amounts
    quantities: Amounts
    holdings: Any
    kind: str
    level: float
    horizon: int
    window: int
    var_column: str
    es_column: str
    blank_days: Literal["holidays", "exceptions"]


class DatasetFields(_Series, ReadingFields, total=False):
    kind: Kind
    name: str
    attributes: Any
    keep_times: bool
    alias: str
    partial: bool


class RevisionFields(TypedDict, total=False):
    values: Any
    splits: Any
    remove: str | Sequence[str]
    attributes: Any
    price_changes: Mapping[str, str]
    currency: str
    fx: Mapping[str, str]
    curves: Named
    instruments: Instruments
