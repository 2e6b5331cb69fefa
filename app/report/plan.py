"""The report as an operation: the plans of its sections, one after another."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from scipy import special

from app.core.backtests import overlap
from app.core.books.revalued import Revalued
from app.core.costs import operations as cost
from app.core.history.source import Source
from app.core.notices.base import Notice
from app.core.notices.errors import RiskError
from app.operations.backtest import BACKTEST
from app.operations.base import Operation, Part, Plan, refusing
from app.operations.data import load
from app.operations.desk_test import DESK_TEST
from app.operations.distributions import DISTRIBUTION_RISK
from app.operations.kernel_conditional import KERNEL_CONDITIONAL_RISK
from app.operations.risk import RISK
from app.operations.rolling_backtest import ROLLING_BACKTEST
from app.operations.stress import STRESS
from app.report import candidates, stress, wording
from app.report.caveats import of_reading, reworded
from app.report.fund import FACTOR_MODEL, FundOutlook
from app.report.outlook import Outlook
from app.report.page import render
from app.report.record import Record
from app.report.reported import desk_of
from app.report.stored import holds_scenarios, stored_subject
from app.report.subject import AMOUNT_KINDS, Subject, period_of
from app.schemas.base import warnings_of
from app.schemas.data import Data
from app.schemas.holdings import HoldingsReadAs, LineLeftOut
from app.schemas.parsing import validate
from app.schemas.problems import Refusal
from app.schemas.report import Assumptions, Quantiles, ReportRequest, ReportResult
from app.schemas.rolling import RollingBacktestResult
from app.schemas.tables import ReadAs

Found = TypeVar("Found")
Findings = tuple[dict[str, Any], list[Notice]]
"""Fields of the result, and their warnings in a reader's words."""

_BACKTEST, _RESIDUALS, _CURVE = "Backtest", "Residuals", "Risk after yesterday's loss"
_ALLOCATION, _STRESS, _DESK = "Contributions", "Stress", "Desk test"
_OTHER_PNL = "Backtest of the other P&L"
_WORST = 10


class ReportPlan(Plan[ReportResult]):
    """Plans each section of a report on a file, or on the dataset `source`."""

    def __init__(self, request: ReportRequest, seed: int, source: Source | None = None) -> None:
        super().__init__(request, seed)
        self.request, self.source = request, source
        self.desk: str | None = None
        self.subject = stored_subject(source, request) if request.dataset else self._read_file()
        self.loaded = load(validate(Data, self.subject.data), source=source)
        self.has_instruments = isinstance(self.loaded.portfolio, Revalued)
        self.losses = self.loaded.portfolio.total.tolist()
        self.period = period_of(self.loaded.portfolio.dates)
        self.window: int | None = None
        self.refit_every = 1
        self._record: Record | None = None
        self._overlap: list[Notice] = []
        self._are_scenarios = holds_scenarios(source) if source else self.table.are_scenarios
        is_summed = self._name_span()
        self.sections: dict[str, Plan[Any]] = {}
        self.omitted: dict[str, str] = {}
        self.seconds = cost.REPORT_PAGE
        if reported := self.subject.reported:
            self._add_estimators(reported.level)
            self._record = Record(self.table, self.subject, reported, request.blank_days)
            self._add_tests_of(self._record)
        else:
            self._add_estimators(request.level)
            if (is_summed or self._are_scenarios) and not request.window:
                self._leave_out_time(request.horizon)
            else:
                self._add_backtest()
                self._add_diagnostics()
                self._add_stress()
            self.seconds += cost.report_outlook(
                self.window or 0, len(self.subject.positions), request.horizon
            )
            if isinstance(outlook := self._outlook(None), FundOutlook):
                # The model is not chosen yet. Of those without a fit, this takes the longest.
                dearest = outlook.allocating(FACTOR_MODEL)
                self.seconds, self.bytes = self.seconds + dearest.seconds, dearest.bytes
        self.work = [(name, i) for name, plan in self.sections.items() for i in range(plan.chunks)]
        self.chunks = len(self.work)
        self.seconds += sum(plan.seconds for plan in self.sections.values())
        self.bytes = max(self.bytes, *(plan.bytes for plan in self.sections.values()))

    def _read_file(self) -> Subject:
        request = self.request
        if request.proxies:
            raise RiskError("This needs a dataset. Store the file as one, and name it.", "proxies")
        self.table = request.read(request.content, request.limits)
        self.desk = desk_of(self.table, request)
        if self.desk is not None and self.table.rows_of:
            self.table = self.table.rows_of(self.desk)
            pnl = [request.value_column] if request.value_column else []
            request = request.model_copy(update={"columns": pnl})
        return Subject.of(self.table, request, request.holdings_content)

    def _name_span(self) -> bool:
        """Whether each row is a sum over several periods. If so, that span becomes the period."""
        if not self.source and self.table.span > 1:
            self.period = f"{self.table.span}-{self.period} span"
            return True
        is_settled = self._are_scenarios or self.subject.reported or self.request.window
        if not is_settled and self.loaded.sample.quotes.kind != "prices":
            self._overlap = overlap.if_sums(self.loaded.portfolio.total)
        if self._overlap:
            self.period = "period"
        return bool(self._overlap)

    def _plan(self, operation: Operation, **body: Any) -> Plan[Any]:
        source = self.source if "dataset" in body else None
        return operation.plan(validate(operation.request, body), self.stream.seed, source)

    def _add_optional(self, name: str, operation: Operation, **body: Any) -> None:
        try:
            self.sections[name] = self._plan(operation, **body)
        except Refusal as refusal:
            self.omitted[name] = refusal.detail

    def _add_estimators(self, level: float) -> None:
        interval = {"type": "bootstrap", "resamples": 500}
        for name, estimator in candidates.ESTIMATORS.items():
            model = {"estimator": {"type": estimator}}
            self.sections[name] = self._plan(
                RISK, losses=self.losses, levels=[level], model=model, interval=interval
            )

    def _add_tests_of(self, record: Record) -> None:
        for name, body in zip((_BACKTEST, _OTHER_PNL), record.backtests(), strict=False):
            self.sections[name] = self._plan(BACKTEST, **body)
        if fields := record.desk_test():
            self.sections[_DESK] = self._plan(DESK_TEST, **fields)

    def _leave_out_time(self, horizon: int) -> None:
        reason = (
            "The scenarios of a P&L vector need not be in order of time. If they run oldest "
            "first, choose a window."
            if self._are_scenarios
            else "Each loss seems to be a sum over several periods, which overlaps the next. If "
            "each is one period's own, choose a window."
        )
        if horizon > 1:
            raise RiskError(f"{reason} If not, leave horizon at 1.", "horizon")
        self.omitted[_BACKTEST] = reason

    def _add_backtest(self) -> None:
        size, dates = len(self.losses), self.loaded.portfolio.dates
        window = self.request.window or candidates.usual_window(size)
        if size < (needed := window + candidates.FEWEST_FORECASTS):
            self.omitted[_BACKTEST] = f"It needs {needed} losses, and there are {size}."
            return
        forecasts = min(size - window, candidates.MOST_FORECASTS)
        self.window, self.refit_every = window, candidates.periods_between_refits(forecasts)
        # Whole runs between refits, so that tomorrow's forecast comes from a fresh fit.
        recent = slice(-(window + forecasts - forecasts % self.refit_every), None)
        self.sections[_BACKTEST] = self._plan(
            ROLLING_BACKTEST,
            losses=self.losses[recent],
            dates=dates and dates[recent],
            level=self.request.level,
            window=window,
            refit_every=self.refit_every,
            models=candidates.models_for(window),
            resamples=1_999,
        )

    def _add_diagnostics(self) -> None:
        if (size := len(self.losses)) < candidates.FEWEST_FOR_FITS:
            reason = f"It needs {candidates.FEWEST_FOR_FITS} losses, and there are {size}."
            self.omitted |= dict.fromkeys((_RESIDUALS, _CURVE), reason)
            return
        self.sections[_RESIDUALS] = self._plan(
            RISK, losses=self.losses, model=candidates.GARCH_T, include=["residuals"]
        )
        band = {"type": "block_bootstrap", "resamples": 200, "level": 0.9}
        self.sections[_CURVE] = self._plan(
            KERNEL_CONDITIONAL_RISK, losses=self.losses, level=self.request.level, interval=band
        )

    def _add_stress(self) -> None:
        subject, dates = self.subject, self.loaded.portfolio.dates
        replays_markets = subject.kind not in AMOUNT_KINDS
        if scenarios := stress.scenarios_for(dates, self.period, len(self.losses), replays_markets):
            compound = {"compound": True} if self.loaded.sample.quotes.kind == "returns" else {}
            self._add_optional(_STRESS, STRESS, **subject.data, **compound, scenarios=scenarios)

    def run_chunk(self, index: int) -> Part:
        name, own_index = self.work[index]
        try:
            with refusing(self.data_field):
                return self.sections[name].run_chunk(own_index)
        except Refusal as refusal:
            return {"refused": refusal.detail}

    def merge(self, parts: Sequence[Part]) -> ReportResult:
        done = _Sections(self, parts)
        estimators = {name: found for name in candidates.ESTIMATORS if (found := done.get(name))}
        record = self._record
        fields, notices = self._judged(done, record) if record else self._forecast(done)
        of_file = [*self.subject.notices, *(() if self.source else of_reading(self.table.notices))]
        return ReportResult(
            **dict.fromkeys(("rolling", "residual_quantiles", "kernel_curve", "allocation"))
            | fields,
            observations=len(self.losses),
            data_used=self.loaded.data_used,
            assumptions=self._assumptions(),
            losses=self.losses,
            worst=self.loaded.worst(_WORST, self.loaded.portfolio.total),
            estimators=estimators,
            omitted=done.omitted,
            seed=self.stream.seed,
            warnings=warnings_of(
                [*reworded([*self.loaded.notices, *self._overlap]), *notices, *of_file]
            ),
        )

    def _outlook(self, rolling: RollingBacktestResult | None) -> Outlook:
        parts = self.loaded, self.request, rolling, self.window, self._plan, self.stream
        return FundOutlook(*parts, self.subject.data) if self.has_instruments else Outlook(*parts)

    def _forecast(self, done: "_Sections") -> Findings:
        rolling = done.get(_BACKTEST)
        is_portfolio = self.has_instruments or len(self.subject.positions) > 1
        outlook = self._outlook(rolling)
        fields = {
            "headline": outlook.headline,
            "rolling": rolling,
            "residual_quantiles": done.get(_RESIDUALS, self._quantiles),
            "kernel_curve": done.get(_CURVE),
            "allocation": done.attempt(_ALLOCATION, outlook.allocation) if is_portfolio else None,
            "stress": done.get(_STRESS, stress.episodes_of) or [],
        }
        return fields, reworded(outlook.notices)

    def _judged(self, done: "_Sections", record: Record) -> Findings:
        backtest, other = done.get(_BACKTEST), done.get(_OTHER_PNL)
        if reason := done.omitted.get(_BACKTEST) or done.omitted.get(_OTHER_PNL):
            raise Refusal.on("var_column", reason)
        name = wording.name_of_pnl(list(self.subject.positions))
        return record.findings(backtest, other, done.get(_DESK), self.desk, name)

    def _quantiles(self, risk: Any) -> Quantiles:
        """Up to 49 residuals, each once, that crowd toward both ends and reach the most extreme."""
        nu, residuals = risk.fit.parameters.nu, np.sort(risk.fit.residuals)
        reach = special.logit(0.5 / residuals.size)
        spread = special.expit(np.linspace(reach, -reach, 49))
        ranks = np.unique((spread * residuals.size).astype(int))
        law = {"type": "student_t", "df": nu, "scale": (1 - 2 / nu) ** 0.5}
        levels = ((ranks + 0.5) / residuals.size).tolist()
        fitted = self._plan(DISTRIBUTION_RISK, distribution=law, levels=levels).run()
        return Quantiles(
            fitted=[e.var for e in fitted.estimates], observed=residuals[ranks].tolist(), nu=nu
        )

    def _assumptions(self) -> Assumptions:
        request, subject, portfolio = self.request, self.subject, self.loaded.portfolio
        sample, listed = self.loaded.sample, subject.holdings
        in_percent = () if self.source else self.table.percent_columns
        terms = self.source and self.source.terms
        return Assumptions(
            file_name=request.dataset or request.file_name,
            read_as=None if self.source else ReadAs(**vars(self.table.read_as)),
            positions=dict(zip(portfolio.names, portfolio.positions.tolist(), strict=True)),
            quantities=subject.data.get("quantities"),
            holdings_name=request.holdings_name,
            kind=subject.kind,
            kind_was_guessed=request.kind is None and not self.source,
            columns_were_guessed=not (request.columns or request.holdings),
            is_relative=subject.are_weights,
            first_date=portfolio.dates[0] if portfolio.dates else None,
            last_date=portfolio.dates[-1] if portfolio.dates else None,
            period=self.period,
            window=self.window,
            refit_every=self.refit_every,
            in_percent=[name for name in subject.positions if name in in_percent],
            ends_early=bool(sample.rows[-1] < sample.quotes.values.shape[1] - 1),
            missing=request.missing or "drop",
            currency=terms.conventions.currency if terms else None,
            has_instruments=self.has_instruments,
            holdings_read_as=listed and HoldingsReadAs.of(listed),
            holdings_left_out=[LineLeftOut(**n._asdict()) for n in listed.left_out]
            if listed
            else [],
            exchange_rates=subject.exchange_rates,
        )


class _Sections:
    """Merges each section on demand. One that is refused is left out, with the reason."""

    def __init__(self, plan: ReportPlan, parts: Sequence[Part]) -> None:
        self._plan, self._parts = plan, parts
        self.omitted = dict(plan.omitted)

    def get(self, name: str, finish: Callable[[Any], Any] = lambda result: result) -> Any:
        work = zip(self._plan.work, self._parts, strict=True)
        own = [part for (owner, _), part in work if owner == name]
        if reasons := [part["refused"] for part in own if "refused" in part]:
            self.omitted[name] = reasons[0]
        elif section := self._plan.sections.get(name):
            return self.attempt(name, lambda: finish(section.merge(own)))
        return None

    def attempt(self, name: str, work: Callable[[], Found]) -> Found | None:
        try:
            with refusing(self._plan.data_field):
                return work()
        except Refusal as refusal:
            self.omitted[name] = refusal.detail
            return None


REPORT = Operation(
    "report",
    "A risk report on a file or a dataset, as one HTML page",
    ReportRequest,
    ReportResult,
    ReportPlan,
    media_type="text/html",
    encode=lambda result: render(result).encode(),
)
