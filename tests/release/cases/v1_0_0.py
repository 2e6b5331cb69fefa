"""Named, seeded requests on the bundled index closes. Editing one invalidates its answer."""

from typing import NamedTuple

from app.operations.samples import index_closes, index_closes_csv


class Case(NamedTuple):
    route: str
    body: dict | bytes
    options: dict | None = None
    """The query of a route that takes a file."""


REPORT_FIGURES = "report --json"
DATES, CLOSES = index_closes()
POSITIONS = {"SP500": 1_000_000, "NASDAQ": -400_000}
SPECTRA = [
    {"type": "exponential", "risk_aversion": 50},
    {"type": "power", "exponent": 20},
    {"type": "es_mixture", "levels": [0.9, 0.99], "weights": [0.7, 0.3]},
]


def of(name, /, **settings):
    return {"type": name, **settings}


def one(days):
    return {"prices": CLOSES["SP500"][-days - 1 :], "positions": 1_000_000, "seed": 7}


def pair(days):
    prices = {name: closes[-days - 1 :] for name, closes in CLOSES.items()}
    return {"prices": prices, "positions": POSITIONS, "seed": 7}


GARCH = of("garch")
ESTIMATORS = {
    **{
        name: of("historical", convention=name)
        for name in ("exact", "worst_k", "worst_k_plus_one", "tail_expectation", "interpolated")
    },
    **{
        f"kernel_{form}": of("kernel", form=form)
        for form in ("cdf", "order_statistics", "order_statistics_midpoint")
    },
    **{
        name: of(name)
        for name in ("jackknife", "age_weighted", "normal", "student_t", "cornish_fisher", "gpd")
    },
    "bootstrap": of("bootstrap", resamples=300),
    "bootstrap_median": of("bootstrap", statistic="median", resamples=300),
    "jackknife_median": of("jackknife", statistic="median"),
    "richardson": of("richardson", resamples=100),
    "student_t_fixed_df": of("student_t", df=5),
    "gpd_auto": of("gpd", exceedances="auto"),
    "gpd_exceedances": of("gpd", exceedances=60),
    "hill": of("hill"),
    "kernel_conditional": of("kernel_conditional"),
}
JOINT_MODELS = {
    **{name: of(name) for name in ("historical", "kernel", "normal", "student_t")},
    **{
        f"{name}_{law}": of(name, innovations=law)
        for name in ("ewma", "bekk", "sequential_bekk", "dcc")
        for law in ("normal", "t", "historical")
    },
    "bekk_diagonal": of("bekk", structure="diagonal", mean="constant"),
    "bekk_scalar_2_1": of("bekk", structure="scalar", p=2),
    "dcc_constant_mean": of("dcc", mean="constant"),
}


def risk():
    data = one(1_000)
    yield "defaults", data
    yield "whole_history", {**one(5_030), "dates": DATES[-5_031:], "price_changes": "log"}
    yield "portfolio", {**pair(500), "model": {"estimator": of("normal")}}
    yield "beyond_the_sample", {**one(60), "levels": [0.95, 0.999]}
    yield "missing_dropped", {**data, "prices": [1_500, None, *data["prices"]], "missing": "drop"}
    yield "absolute_changes", {**data, "price_changes": "absolute", "positions": -3}
    for name, estimator in ESTIMATORS.items():
        yield f"estimator/{name}", {**data, "model": {"estimator": estimator}}
    for name in ("exact", "normal", "student_t", "gpd", "kernel_cdf", "age_weighted"):
        model = {"estimator": ESTIMATORS[name]}
        yield f"spectra/{name}", {**data, "model": model, "spectra": SPECTRA}
    for name in ("exact", "gpd", "hill", "kernel_cdf", "student_t", "bootstrap"):
        model = {"filter": GARCH, "estimator": ESTIMATORS[name]}
        yield f"garch/with_{name}", {**data, "model": model}
    filters = {
        f"{family}/{law}": of(family, innovations=law)
        for family in ("arma", "garch", "gjr", "egarch", "aparch")
        for law in ("normal", "t", "skew_t", "ged")
    }
    filters["ewma"] = of("ewma")
    filters["garch/ar_1"] = of("garch", ar=1)
    filters["garch/arma_1_1"] = of("garch", ar=1, ma=1)
    filters["garch/2_1_zero_mean"] = of("garch", p=2, mean="zero")
    for name, chosen in filters.items():
        yield name, {**data, "model": {"filter": chosen, "estimator": of("innovations")}}
    paths = {"include": ["residuals", "volatility"]}
    yield "ewma/paths", {**one(120), "model": {"filter": of("ewma")}, **paths}
    few = {"resamples": 200}
    for correction in (of("exact"), of("bootstrap", **few), of("block_bootstrap", **few)):
        for name in ("exact",) if correction["type"] == "exact" else ("exact", "kernel_cdf"):
            model = {"estimator": ESTIMATORS[name], "bias_correction": correction}
            yield f"correction/{correction['type']}/{name}", {**data, "model": model}
    intervals = {
        "bootstrap": ("exact", "gpd", "student_t", "kernel_cdf"),
        "block_bootstrap": ("exact", "normal"),
        "parametric": ("normal", "student_t"),
        "order_statistic": ("exact",),
        "asymptotic": ("exact", "kernel_cdf"),
    }
    for kind, names in intervals.items():
        for name in names:
            asked = {"model": {"estimator": ESTIMATORS[name]}, "interval": of(kind, **few)}
            yield f"interval/{kind}/{name}", data | asked
    asked = {"model": {"filter": GARCH}, "interval": of("bootstrap", resamples=100)}
    yield "garch/interval", data | asked
    asked = {"model": {"bias_correction": of("exact")}, "interval": of("bootstrap", **few)}
    yield "interval/corrected_spectra", {**data, **asked, "spectra": SPECTRA}
    for method in ("non_overlapping", "overlapping", "square_root"):
        yield f"horizon/{method}", {**one(2_000), "horizon": 10, "horizon_method": method}
    simulated = {**data, "horizon": 10, "horizon_method": "simulation", "paths": 5_000}
    for family in ("ewma", "arma", "garch", "gjr", "egarch", "aparch"):
        yield f"{family}/simulation", {**simulated, "model": {"filter": of(family)}}
    model = {"filter": of("garch", innovations="t"), "estimator": of("innovations")}
    yield "garch/simulation_t", {**simulated, "model": model}
    yield "chunks/bootstrap", {**data, "interval": of("bootstrap", resamples=120_000)}
    yield "chunks/blocks", {**one(5_000), "interval": of("block_bootstrap", resamples=20_000)}
    model = {"estimator": of("kernel"), "bias_correction": of("block_bootstrap", resamples=5_000)}
    yield "chunks/correction", {**data, "model": model}
    for name in ("student_t", "gpd"):
        asked = {"model": {"estimator": of(name)}, "interval": of("bootstrap", resamples=3_500)}
        yield f"chunks/{name}", data | asked
    yield "refused/level_in_percent", {**data, "levels": [99]}
    yield "refused/unknown_field", {**data, "levles": [0.9]}
    yield "refused/no_data", {}
    yield "refused/missing_value", {"losses": [1, None, 3]}
    yield "refused/negative_price", {"prices": [3, -1, 2]}
    yield "refused/short_for_a_filter", {**one(5), "model": {"filter": GARCH}}
    yield "refused/constant_series", {"losses": [1] * 300, "model": {"filter": GARCH}}


def distribution_risk():
    covariance = [[1.45e-4, 1.7e-4], [1.7e-4, 2.54e-4]]
    for law in (
        of("normal", mean=1, standard_deviation=2),
        of("student_t", df=5, scale=10_000),
        of("exponential", rate=0.5),
        of("gpd", shape=0.2),
        of("discrete", losses=[-5, 0, 20, 100], probabilities=[0.5, 0.45, 0.04, 0.01]),
        of("lognormal_position", value=500, volatility=0.01, horizon=100),
        of("portfolio", positions=POSITIONS, covariance=covariance, df=6),
    ):
        yield law["type"], {"distribution": law, "spectra": SPECTRA}
    yield "infinite_mean", {"distribution": of("gpd", shape=1.2)}


def scenario_risk():
    losses = [-120_000, 0, 250_000, 900_000]
    views = {"base": [0.4, 0.45, 0.14, 0.01], "crisis": [0.05, 0.25, 0.4, 0.3]}
    yield "two_views", {"losses": losses, "scenarios": views}
    yield "refused/not_a_distribution", {"losses": losses, "scenarios": {"a": [0.5] * 4}}


def kernel_conditional_risk():
    data = {**one(1_000), "points": [[-5_000], [0], [5_000]]}
    yield "curve", one(500)
    yield "surface", {**data, "lags": [1, 2], "points": [[3_000, 3_000], [-3_000, -3_000]]}
    yield "asymptotic", {**data, "interval": of("asymptotic")}
    yield "chunks/band", {**data, "interval": of("block_bootstrap", resamples=2_500)}


def allocation():
    data = {**pair(750), "levels": [0.975]}
    for name, model in JOINT_MODELS.items():
        yield name, {**data, "model": model}
    groups = {"firm": ["long", "NASDAQ"], "long": ["SP500"]}
    yield "groups", {**pair(750), "groups": groups, "interval": of("bootstrap", resamples=200)}
    for name in ("kernel", "normal", "student_t"):
        interval = of("block_bootstrap", resamples=100)
        yield f"interval/{name}", {**data, "model": of(name), "interval": interval}
    yield "chunks/bootstrap", {**data, "interval": of("bootstrap", resamples=20_000)}
    yield "refused/unknown_member", {**data, "groups": {"firm": ["DAX"]}}


def backtest():
    limits = {"level": 0.99, "var": [25_000] * 250, "resamples": 499}
    full = {**limits, "es": [32_000] * 250, "volatility": [10_000] * 250}
    yield "var_alone", one(250) | limits
    yield "var_and_es", {**one(250), **full, "dates": DATES[-251:]}
    yield "no_violation", {**one(250), **limits, "var": [90_000] * 250}
    shares = {"SP500": [30_000] * 250, "NASDAQ": [-12_000] * 250}
    split = {"var": [12_000] * 250, "es": [18_000] * 250, "contributions": shares}
    yield "contributions", {**pair(250), **limits, **split, "level": 0.95}
    long = {"level": 0.975, "var": [20_000] * 2_000, "es": [30_000] * 2_000}
    yield "chunks/resamples", {**one(2_000), **long, "resamples": 40_000}
    yield "refused/lengths_differ", one(200) | limits


def rolling_backtest():
    data = {**one(560), "window": 500, "level": 0.95, "resamples": 199}
    yield "defaults", {**data, "dates": DATES[-561:]}
    yield "expanding", {**data, "expanding": True, "models": {"m": {"estimator": of("normal")}}}
    names = ("interpolated", "kernel_cdf", "age_weighted", "normal", "cornish_fisher", "jackknife")
    names += ("student_t", "gpd", "hill", "bootstrap", "richardson", "kernel_conditional")
    models = {name: {"estimator": ESTIMATORS[name]} for name in names}
    models["exact_correction"] = {"bias_correction": of("exact")}
    models["bootstrap_correction"] = {"bias_correction": of("bootstrap", resamples=50)}
    yield "estimators", {**data, **one(530), "models": models}
    filtered = {
        "riskmetrics": {"filter": of("ewma"), "estimator": of("innovations")},
        "filtered": {"filter": GARCH},
        "pareto": {"filter": of("garch", innovations="t"), "estimator": of("gpd")},
    }
    yield "garch/daily", {**data, "models": filtered}
    mixed = {"historical": {}, "t": models["student_t"], "filtered": {"filter": GARCH}}
    mixed |= {family: {"filter": of(family)} for family in ("gjr", "egarch")}
    yield "garch/refit_every", {**data, "refit_every": 20, "models": mixed}
    drawn = {"m": {"estimator": of("bootstrap", resamples=25_000)}}
    yield "chunks/bootstrap", {**data, **one(600), "models": drawn}
    long = {
        **one(5_000),
        "window": 4_600,
        "models": {"m": {"filter": of("garch", innovations="t")}},
    }
    yield "chunks/garch", data | long
    yield "refused/window_too_long", {**data, "window": 600}


def rolling_allocation():
    data = {**pair(430), "window": 400, "level": 0.95, "resamples": 199}
    names = ("historical", "kernel", "normal", "ewma_normal")
    yield "daily", {**data, "models": {name: JOINT_MODELS[name] for name in names}}
    for name in ("student_t", "bekk_normal", "sequential_bekk_normal", "dcc_t", "dcc_historical"):
        yield (
            f"{name}/refit_every",
            {**data, "refit_every": 15, "models": {"m": JOINT_MODELS[name]}},
        )
    yield "chunks/dcc", {**data, **pair(1_100), "window": 1_000, "models": {"m": of("dcc")}}


def accuracy_study():
    models = {name: {"estimator": ESTIMATORS[name]} for name in ("exact", "normal", "kernel_cdf")}
    yield "samples", {"replications": 30, "sample_size": 300, "models": models, "seed": 7}
    filtered = {"process": {"df": 4}, "models": {"m": {"filter": GARCH}}, "seed": 7}
    yield "chunks/garch", {**filtered, "replications": 700}


def power_study():
    small = {"forecasts": 250, "window": 250, "resamples": 99, "seed": 7}
    yield "coverage_rates", {**small, "coverage_rates": [0.05, 0.08], "replications": 10}
    yield "chunks/historical", {**small, "model": {}, "replications": 300}


def files():
    csv = index_closes_csv(12)
    yield "tables/csv", Case("tables", csv)
    yield "tables/decimal_comma", Case("tables", csv.replace(b",", b";").replace(b".", b","))
    yield "tables/options", Case("tables", csv, {"separator": ",", "header_line": 1})
    yield "tables/refused/empty", Case("tables", b"")
    single = {"columns": "S&P 500", "positions": 1_000_000, "seed": 7}
    yield "report/page", Case("report", index_closes_csv(400), single)
    yield "report/refused/column", Case("report", csv, {"columns": "DAX"})
    book = {"column": ["S&P 500", "NASDAQ"], "position": list(POSITIONS.values())}
    options = {**book, "seed": [7], "window": [500], "level": [0.95]}
    yield "report/figures", Case(REPORT_FIGURES, index_closes_csv(620), options)


def _cases():
    for make in (
        risk,
        distribution_risk,
        scenario_risk,
        kernel_conditional_risk,
        allocation,
        backtest,
        rolling_backtest,
        rolling_allocation,
        accuracy_study,
        power_study,
    ):
        route = make.__name__.replace("_", "-")
        yield from ((f"{route}/{name}", Case(route, body)) for name, body in make())
    yield from files()


CASES = dict(_cases())
