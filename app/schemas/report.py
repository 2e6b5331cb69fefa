"""POST /v1/report."""

import base64
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import Field, ValidationInfo, model_validator

from app.schemas.allocation import AllocationResult
from app.schemas.backtest import BacktestResult
from app.schemas.base import Amount, Level, Limits, Maybe, Name, Output, Schema, Seeded
from app.schemas.data import DataResult, WorstLoss
from app.schemas.holdings import HoldingsOptions, HoldingsReadAs, LineLeftOut
from app.schemas.kernel_conditional import KernelConditionalResult
from app.schemas.parsing import validate
from app.schemas.problems import Refusal
from app.schemas.regulation import DeskTestResult
from app.schemas.risk import RiskResult
from app.schemas.rolling import RollingBacktestResult
from app.schemas.tables import ReadAs, ReadingOptions, Short

Form = TypeVar("Form", bound=Schema)

Kind = Literal[
    "prices", "rates", "returns", "percent_returns", "log_returns", "gross_returns", "pnl", "losses"
]

_LISTS = {
    "columns": "columns",
    "column": "columns",
    "positions": "positions",
    "position": "positions",
    "quantities": "quantities",
    "quantity": "quantities",
    "leave_out": "leave_out",
    "holdings_fx": "holdings_fx",
}
_NUMBERS: dict[str, Any] = {
    "level": float,
    "positions": float,
    "quantities": float,
    "horizon": int,
    "window": int,
    "seed": int,
    "header_line": int,
    "holdings_header_line": int,
}


class ReportOptions(ReadingOptions, HoldingsOptions, Seeded):
    """What a report is asked about: the file's columns, the amounts held, the level and horizon."""

    dataset: Short | None = Field(
        None,
        description="The id or alias of a stored history, in place of the file. Its instruments "
        "can then be held, and figures are in its currency.",
    )
    columns: list[Name] = Field(
        [],
        description="Repeat for a portfolio. By default the suggested column. "
        "With the `var_column` of a long table, the one desk to test.",
    )
    positions: list[Amount] = Field(
        [], description="One for each column, or one for all. Negative is short."
    )
    quantities: list[Amount] | bool = Field(
        [],
        description="The units held, instead of `positions`; needs prices. Or `true` or `false`: "
        "whether the amounts in `holdings` are units, where their header does not say.",
    )
    level: Annotated[Level, Field(ge=0.5)] = Field(
        0.975, description="The confidence level. With `var_column`, by default that in its name."
    )
    horizon: int = Field(1, ge=1, le=250, description="The periods that the headline looks ahead.")
    var_column: Name | None = Field(
        None, description="A column of VaR, each for the P&L on its row. The report backtests it."
    )
    es_column: Name | None = Field(None, description="A column of ES that goes with `var_column`.")
    blank_days: Literal["holidays", "exceptions"] | None = Field(
        None,
        description="With `var_column`, whether a day without a P&L or a VaR is left out, or "
        "counts as an exception. It is asked for where that changes the outcome.",
    )
    kind: Kind | None = Field(None, description="What the columns hold. By default guessed.")
    window: int | None = Field(
        None, ge=50, le=10**6, description="The backtest's window. By default up to 1,000."
    )
    missing: Literal["drop", "carry", "zero"] | None = Field(
        None,
        description="What to do with a gap in a held series: `drop` its row, which is the default, "
        "or `carry` the last price, as over one market's holiday. For P&L or returns, `zero` "
        "says the same.",
    )
    proxies: str | None = Field(
        None,
        description="With `dataset`, stand-ins for series that start late, as on the other routes "
        'but as JSON text: {"NEW": {"series": "INDEX", "scale": 1}}.',
    )


class ReportRequest(ReportOptions):
    """A report's options and its file in one piece of JSON, which is how a job keeps them."""

    file: str
    """In base64. It is empty with a `dataset`."""
    file_name: str
    holdings: str | None = None
    """In base64."""
    holdings_name: str | None = None
    _limits: Limits | None = None

    @classmethod
    def of(
        cls,
        content: bytes,
        file_name: str,
        options: ReportOptions,
        limits: Limits,
        holdings: tuple[bytes, str] | None = None,
    ) -> "ReportRequest":
        """`holdings` is the content and the name of a second file."""
        fields = options.model_dump(exclude_unset=True)
        for field, file in (("file", (content, file_name)), ("holdings", holdings)):
            if file is not None:
                fields[field] = base64.b64encode(file[0]).decode()
                fields[f"{field}_name"] = "".join(c for c in file[1] if c.isprintable())[:200]
        return validate(cls, fields, limits)

    @model_validator(mode="after")
    def _remember_limits(self, info: ValidationInfo) -> Self:
        self._limits = info.context
        return self

    @property
    def limits(self) -> Limits:
        """A stored request has passed the limits already."""
        return self._limits or Limits(10**9, 10**6)

    @property
    def content(self) -> bytes:
        return base64.b64decode(self.file)

    @property
    def holdings_content(self) -> bytes | None:
        return None if self.holdings is None else base64.b64decode(self.holdings)

    @property
    def data_field(self) -> str:
        return "dataset" if self.dataset else "file"


def from_form(schema: type[Form], fields: Iterable[tuple[str, str]]) -> Form:
    """Validates form fields, query parameters or flags, all of which are text. Empty is absent."""
    document: dict[str, Any] = {}
    for name, text in fields:
        if text == "":
            continue
        name = _LISTS.get(name, name)
        if isinstance(document.get(name), bool):
            raise Refusal.on(name, f"Give {name} as numbers, or once as true or false.")
        if (
            name in ("quantities", "ask_unit")
            and name not in document
            and text.lower() in ("true", "false")
        ):
            document[name] = text.lower() == "true"
        elif name in ("positions", "quantities"):
            document.setdefault(name, []).extend(_amount(name, part) for part in text.split(","))
        elif name in _LISTS:
            document.setdefault(name, []).append(text)
        else:
            document[name] = _number(name, text) if name in _NUMBERS else text
    return validate(schema, document)


def _amount(name: str, text: str) -> Any:
    # "1,000" must not pass for the two positions 1 and 0.
    if text.strip()[:1] == "0" and text.strip()[1:2].isdigit():
        raise Refusal.on(name, f"Write {name} without thousands separators: 1000000.")
    return _number(name, text)


def _number(name: str, text: str) -> Any:
    try:
        return _NUMBERS[name](text)
    except ValueError:
        example = {"level": "0.975", "horizon": "10"}.get(name, "1000")
        raise Refusal.on(name, f"{name} must be a plain number, such as {example}.") from None


class Assumptions(Output):
    """How the report read the file, and what it guessed or chose for the reader."""

    file_name: str
    """Or the dataset, as it was named."""
    read_as: ReadAs | None
    """Null for a dataset."""
    positions: dict[str, float]
    kind: Kind
    kind_was_guessed: bool
    columns_were_guessed: bool
    is_relative: bool
    """Whether the figures are fractions of the gross value, and not amounts."""
    first_date: str | None
    last_date: str | None
    period: str
    window: int | None
    refit_every: int
    quantities: dict[str, float] | None = None
    holdings_name: str | None = None
    ends_early: bool = False
    """Whether the file's latest rows were dropped for gaps, so that the next period is past."""
    missing: str = "drop"
    currency: str | None = None
    """That of all figures, where a dataset states it."""
    has_instruments: bool = False
    """Whether what is held was revalued on risk factors, and is not the series themselves."""
    holdings_read_as: HoldingsReadAs | None = None
    """The columns of the list of holdings that were used."""
    holdings_left_out: list[LineLeftOut] = Field(default_factory=list)
    exchange_rates: dict[str, float] = Field(default_factory=dict)
    """By currency, the dataset's rate at which the holdings' amounts in it were converted."""
    in_percent: list[str] = Field(default_factory=list)
    """The series that were written with a percent sign, so that 5% was read as 0.05."""


class Headline(Output):
    """The report's main VaR and ES, as losses, with their model and the verdict on it."""

    level: float
    var: float
    es: float | None
    """Null only for a reported VaR that comes without one."""
    model: str
    grade: str | None
    verdict: str | None
    horizon: int = 1
    compounds: bool = False
    """Whether the periods of the horizon compound, and do not simply add up."""
    horizon_model: str | None = None
    """The model of the risk factors that made the figures, where `model` serves one period only."""


class OtherPnl(Output):
    """The actual P&L where the hypothetical one was chosen, or the reverse, and its backtest."""

    column: str
    first_day: int
    """The place among the judged days at which its backtest begins."""
    losses: list[float | None]
    backtest: BacktestResult


class ReportedForecasts(Output):
    """The file's own VaR and ES forecasts, as losses, on the days that were judged."""

    var_column: str
    es_column: str | None
    sign_was_reversed: bool
    dates: list[str] | None
    losses: list[Maybe]
    """Null, like a VaR, only on a blank day that counts as an exception."""
    var: list[Maybe]
    es: list[Maybe] | None
    desk_days: int = 0
    """The rows that the desk test was given."""
    series: str | None = None
    """The desk of a long table that they are for."""
    other_pnl: OtherPnl | None = None


class Episode(Output):
    """A named stretch of the past, and what the portfolio would have lost in it."""

    name: str
    start: str | None
    end: str | None
    loss: float


class Quantiles(Output):
    """The quantiles of a filter's residuals and of its fitted law, at the same levels."""

    fitted: list[float]
    observed: list[float]
    nu: float


class ReportResult(DataResult):
    """Every figure of a report. A section that the file cannot support is null."""

    headline: Headline
    assumptions: Assumptions
    losses: list[float]
    estimators: dict[str, RiskResult]
    rolling: RollingBacktestResult | None
    residual_quantiles: Quantiles | None
    kernel_curve: KernelConditionalResult | None
    allocation: AllocationResult | None
    """Under the headline's model, so that it adds up to the headline."""
    omitted: dict[str, str]
    """Each missing section, and why."""
    worst: list[WorstLoss] = Field(default_factory=list)
    stress: list[Episode] = Field(default_factory=list)
    reported: ReportedForecasts | None = None
    backtest: BacktestResult | None = None
    """Of the reported forecasts."""
    desk_test: DeskTestResult | None = None
