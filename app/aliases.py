"""Released module paths, and where their names live now. Our own code never imports these."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

ALIASES: dict[str, list[str]] = {
    "app.api.jobs": ["app.api.jobs", "app.api.lanes"],
    "app.core.allocation": [],
    "app.core.allocation.base": ["app.adapters", "app.core.books.base"],
    "app.core.allocation.basis": ["app.adapters", "app.core.markets.basis"],
    "app.core.allocation.bekk": ["app.adapters", "app.core.markets.bekk.model"],
    "app.core.allocation.bekk_bivariate": ["app.core.markets.bekk.bivariate"],
    "app.core.allocation.bekk_likelihood": ["app.core.markets.bekk.likelihood"],
    "app.core.allocation.bekk_search": ["app.core.markets.bekk.search"],
    "app.core.allocation.bekk_walk": ["app.core.markets.bekk.walk"],
    "app.core.allocation.conditional": ["app.adapters", "app.core.markets.conditional"],
    "app.core.allocation.dcc": ["app.adapters", "app.core.markets.dcc.model"],
    "app.core.allocation.dcc_likelihood": ["app.core.markets.dcc.likelihood"],
    "app.core.allocation.density": ["app.core.markets.density"],
    "app.core.allocation.ewma": ["app.adapters", "app.core.markets.ewma"],
    "app.core.allocation.joint": ["app.core.books.held", "app.retired.held"],
    "app.core.allocation.sequential": ["app.core.books.sequential"],
    "app.core.allocation.unconditional": ["app.adapters", "app.core.markets.unconditional"],
    "app.core.arrays": ["app.core.numerics.arrays"],
    "app.core.backtests.verdict": ["app.core.backtests.verdict", "app.retired.shortcuts"],
    "app.core.bfgs": ["app.core.numerics.bfgs"],
    "app.core.books.held": ["app.core.books.held", "app.retired.held"],
    "app.core.books.top_down": ["app.core.books.top_down", "app.retired.top_down"],
    "app.core.caveats": ["app.core.laws.caveats"],
    "app.core.chunks": ["app.core.costs.chunks"],
    "app.core.compiled": ["app.core.numerics.compiled"],
    "app.core.corrections": ["app.core.forecasting.corrections"],
    "app.core.errors": ["app.core.notices.errors", "app.core.notices.base"],
    "app.core.filtered_forecast": ["app.core.forecasting.filtered"],
    "app.core.filters.arch_models": ["app.retired.arch_models"],
    "app.core.filters.diagnostics": ["app.core.filters.diagnostics", "app.retired.shortcuts"],
    "app.core.filters.garch": ["app.retired.garch"],
    "app.core.filters.garch_likelihood": ["app.retired.garch_likelihood"],
    "app.core.forecast": ["app.core.forecasting.forecast"],
    "app.core.lazy": ["app.core.numerics.lazy"],
    "app.core.levels": ["app.core.laws.levels"],
    "app.core.measures": ["app.core.laws.measures"],
    "app.core.model": ["app.core.forecasting.model"],
    "app.core.moments": ["app.core.numerics.moments"],
    "app.core.newton": ["app.core.numerics.newton", "app.retired.newton"],
    "app.core.portfolio": ["app.core.history.portfolio"],
    "app.core.rolling.portfolios": ["app.core.rolling.portfolios", "app.retired.rolling"],
    "app.core.seeds": ["app.core.numerics.seeds"],
    "app.core.special": ["app.core.numerics.special"],
    "app.core.spectra": ["app.core.laws.spectra"],
    "app.jobs.database": ["app.jobs.database", "app.storage.engine", "app.storage.schema"],
    "app.operations.allocation": ["app.operations.allocation", "app.operations.breakdown"],
    "app.operations.data": ["app.operations.data", "app.core.history.checks"],
    "app.operations.examples": ["app.demo.examples"],
    "app.operations.fits": ["app.operations.fits", "app.adapters"],
    "app.operations.groups": ["app.operations.groups", "app.retired.groups"],
    "app.operations.samples": ["app.demo.samples"],
    "app.operations.warm_up": ["app.warm_up"],
    "app.report.caveats": ["app.report.caveats", "app.retired.shortcuts"],
    "app.schemas.parsing": ["app.schemas.parsing", "app.retired.limits"],
    "app.schemas.risk": ["app.schemas.risk", "app.core.markets.horizon"],
    "app.tables.headers": ["app.tables.headers", "app.tables.suggesting"],
}
"""A path with one home is that very module. With several, the first that has a name gives it."""


class _Finder(MetaPathFinder):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if (homes := ALIASES.get(name)) is None:
            return None
        if name not in homes:
            return ModuleSpec(name, _Moved(), is_package=not homes)
        if (spec := PathFinder.find_spec(name, path)) and spec.origin:
            spec.loader = _PartlyMoved(name, spec.origin)
        return spec


class _Moved(Loader):
    def exec_module(self, module: ModuleType) -> None:
        homes = ALIASES[module.__name__]
        if len(homes) == 1:
            sys.modules[module.__name__] = import_module(homes[0])
            return
        for home in reversed(homes):
            names = vars(import_module(home)).items()
            vars(module).update((name, item) for name, item in names if not name.startswith("__"))


class _PartlyMoved(SourceFileLoader):
    """Loads a module that still exists. Its other homes wait until a name is missed."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)

        def moved(name: str) -> Any:
            homes = ALIASES[module.__name__]
            if name == "__all__":  # For `import *`.
                return sorted({n for h in homes for n in vars(import_module(h)) if n[0] != "_"})
            for home in () if name.startswith("__") else homes:
                if name in (names := vars(import_module(home))):
                    return names[name]
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        vars(module)["__getattr__"] = moved


def install() -> None:
    sys.meta_path.insert(0, _Finder())
