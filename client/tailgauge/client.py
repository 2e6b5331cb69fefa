"""The service's operations as methods."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Self, Unpack

import httpx

from tailgauge import fields as f
from tailgauge.aliases import Aliases
from tailgauge.calls import content_of, outcome_of
from tailgauge.datasets import Datasets, Description
from tailgauge.errors import Refusal
from tailgauge.history import KINDS
from tailgauge.jobs import Jobs
from tailgauge.results import Record, Report, Result
from tailgauge.transport import Transport
from tailgauge.uploads import File

_CONNECT_SECONDS = 10
_STORE_IT = "A dataset holds far more: pass dataset=client.datasets.create(frame, kind=...)."


class Client:
    """Each method is named like a route, and its keywords are the fields of that route's request.

    `patience` is for how many seconds a busy service is asked again, and `progress` is whether a
    job shows a bar. Other keywords, such as `verify` or `proxy`, go to `httpx.Client`.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        api_key: str | None = None,
        *,
        timeout: float = 330,
        patience: float = 120,
        progress: bool = True,
        **http_options: Any,
    ) -> None:
        limits = httpx.Timeout(timeout, connect=min(timeout, _CONNECT_SECONDS))
        address = url if "://" in url else f"http://{url}"
        http = httpx.Client(base_url=address, timeout=limits, **http_options)
        if api_key:
            http.headers["Authorization"] = f"Bearer {api_key}"
        self._transport = Transport(http, patience)
        self.datasets, self.jobs = Datasets(self._transport), Jobs(self._transport, progress)
        self.aliases = Aliases(self._transport)

    def close(self) -> None:
        self._transport.http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def risk(self, **fields: Unpack[f.RiskFields]) -> Result:
        """VaR, ES and spectral measures of a series or a portfolio."""
        return self._result("risk", fields)

    def distribution_risk(self, **fields: Unpack[f.DistributionRiskFields]) -> Result:
        """VaR and ES of a stated law."""
        return self._result("distribution-risk", fields)

    def scenario_risk(self, **fields: Unpack[f.ScenarioRiskFields]) -> Result:
        """The worst expected loss over several sets of probabilities."""
        return self._result("scenario-risk", fields)

    def kernel_conditional_risk(self, **fields: Unpack[f.KernelConditionalRiskFields]) -> Result:
        """VaR and ES as a function of past losses."""
        return self._result("kernel-conditional-risk", fields)

    def allocation(self, **fields: Unpack[f.AllocationFields]) -> Result:
        """Each series' and each group's contribution to ES."""
        return self._result("allocation", fields)

    def what_if(self, **fields: Unpack[f.WhatIfFields]) -> Result:
        """The book's risk after each of some trades, against a limit."""
        return self._result("what-if", fields)

    def limit_check(self, **fields: Unpack[f.LimitCheckFields]) -> Result:
        """The risk and the limits of a tree of books, and a verdict on each trade."""
        return self._result("limit-check", fields)

    def optimal_portfolio(self, **fields: Unpack[f.OptimalPortfolioFields]) -> Result:
        """The trades that give the least ES, the most return within an ES, or ES budgets."""
        return self._result("optimal-portfolio", fields)

    def portfolio_risk(self, **fields: Unpack[f.PortfolioRiskFields]) -> Result:
        """The risk of many portfolios on one history."""
        return self._result("portfolio-risk", fields)

    def stress(self, **fields: Unpack[f.StressFields]) -> Result:
        """The book's loss in stated and historical scenarios."""
        return self._result("stress", fields)

    def risk_change(self, **fields: Unpack[f.RiskChangeFields]) -> Result:
        """Why ES moved between two dates: the positions, or the market."""
        return self._result("risk-change", fields)

    def backtest(self, **fields: Unpack[f.BacktestFields]) -> Result:
        """Tests your own VaR and ES forecasts against the losses."""
        return self._result("backtest", fields)

    def rolling_backtest(self, **fields: Unpack[f.RollingBacktestFields]) -> Result:
        """Rolls models through a history, tests them and ranks them."""
        return self._result("rolling-backtest", fields)

    def rolling_allocation(self, **fields: Unpack[f.RollingAllocationFields]) -> Result:
        """Rolls allocation models through a history, and tests the contributions."""
        return self._result("rolling-allocation", fields)

    def desk_test(self, **fields: Unpack[f.DeskTestFields]) -> Result:
        """The supervisor's backtest of a desk, and its P&L attribution test."""
        return self._result("desk-test", fields)

    def frtb_es(self, **fields: Unpack[f.FrtbEsFields]) -> Result:
        """FRTB's stressed ES with liquidity horizons."""
        return self._result("frtb-es", fields)

    def accuracy_study(self, **fields: Unpack[f.AccuracyStudyFields]) -> Result:
        """The bias and error of estimators, by simulation."""
        return self._result("accuracy-study", fields)

    def power_study(self, **fields: Unpack[f.PowerStudyFields]) -> Result:
        """How often each backtest rejects, by simulation."""
        return self._result("power-study", fields)

    def tables(self, file: File, **fields: Unpack[f.ReadingFields]) -> Result:
        """A file as dated columns of numbers."""
        return self._result("tables", {"file": file, **fields})

    def holdings(self, file: File, **fields: Unpack[f.HoldingsFields]) -> Result:
        """A broker's file as an amount for each name, with how it was read."""
        return self._result("holdings", {"file": file, **fields})

    def report(self, file: File | None = None, **fields: Unpack[f.ReportFields]) -> Report:
        """One HTML page on a file, a DataFrame or a stored `dataset`."""
        found: Report = self._call("report", {"file": file, **fields})
        return found

    def health(self) -> Record:
        return self._transport.read("GET", "/health", retry=False)

    def ready(self) -> Record:
        """Waits, for as long as `patience` allows, until the service takes work."""
        return self._transport.read("GET", "/ready", persist=True)

    def metrics(self) -> str:
        """In the text format of Prometheus."""
        return self._transport.send("GET", "/metrics").text

    def _result(self, route: str, fields: Mapping[str, Any]) -> Result:
        found: Result = self._call(route, fields)
        return found

    def _call(self, route: str, fields: Mapping[str, Any]) -> Any:
        content = content_of(route, fields, partial(Description, self._transport))
        try:
            return outcome_of(route, self._transport.send("POST", f"/v1/{route}", **content))
        except Refusal as refusal:
            is_of_size = refusal.code in ("limit_exceeded", "body_too_large")
            if is_of_size and fields.keys() & KINDS and {"body", *KINDS} & {*refusal.fields}:
                refusal.add_note(_STORE_IT)
            if refusal.code != "too_long_for_direct_call":
                raise
        return self.jobs.run(route, content)
