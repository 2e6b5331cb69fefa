"""A result's figures as columns, which frames and displays are made from."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

Row = dict[str, Any]
Answer = Mapping[str, Any]


class Table(NamedTuple):
    columns: dict[Any, list[Any]]
    labels: list[str]
    """The columns that name a row."""


def table_of(operation: str, answer: Answer, part: str | None = None) -> Table:
    parts = _PARTS.get(operation, {})
    part = part or next(iter(parts), "")
    if part in parts:
        return parts[part](answer)
    if isinstance(found := answer.get(part), list):
        return _table([], found)
    if isinstance(found, Mapping):
        return _by_name("name", found)
    others = [key for key, value in answer.items() if isinstance(value, list | Mapping)]
    raise ValueError(
        f"There is no table {part!r}. Try one of {list(dict.fromkeys([*parts, *others]))}."
    )


def _table(index: list[str], rows: Iterable[Any]) -> Table:
    """Leaves out the columns that are null throughout."""
    flat = [_flat(row if isinstance(row, Mapping) else {"value": row}) for row in rows]
    keys = [*index, *(key for row in flat for key, value in row.items() if value is not None)]
    return Table({key: [row.get(key) for row in flat] for key in dict.fromkeys(keys)}, index)


def _flat(row: Mapping[str, Any], prefix: str = "") -> Row:
    flat: Row = {}
    for key, value in row.items():
        flat |= (
            _flat(value, f"{prefix}{key}_") if isinstance(value, Mapping) else {prefix + key: value}
        )
    return flat


def _without(row: Mapping[str, Any], *keys: str) -> Row:
    return {key: value for key, value in row.items() if key not in keys}


def _by_name(label: str, found: Mapping[str, Any], *left_out: str) -> Table:
    rows = (row if isinstance(row, Mapping) else {"value": row} for row in found.values())
    named = zip(found, rows, strict=True)
    return _table([label], ({label: name} | _without(row, *left_out) for name, row in named))


def _contributions(label: str) -> Callable[[Answer], Table]:
    return lambda answer: _table(
        ["level", label],
        (
            {"level": found["level"], label: row["name"]} | _without(row, "name", "members", "path")
            for found in answer["allocations"] or ()
            for row in found[f"{label}s"] or ()
        ),
    )


def _totals(answer: Answer) -> Table:
    parts = "units", "groups", "risk_factors", "factors"
    return _table(["level"], (_without(row, *parts) for row in answer["allocations"]))


def _factors(answer: Answer) -> Table:
    """Ends each level with its residual, so that its rows add up to its ES."""
    rows = (
        {"level": found["level"], "factor": name} | part
        for found in answer["allocations"]
        if found.get("factors")
        for name, part in [
            *found["factors"].items(),
            ("(residual)", {"es_contribution": found["residual_es"]}),
        ]
    )
    return _table(["level", "factor"], rows)


def _risk_factors(answer: Answer) -> Table:
    """Ends each level with its cross terms, so that its rows add up to its ES."""
    rows = (
        {"level": found["level"], "risk_factor": name, "es_contribution": part}
        for found in answer["allocations"]
        if found.get("risk_factors") is not None
        for name, part in [*found["risk_factors"].items(), ("(cross terms)", found["cross_terms"])]
    )
    return _table(["level", "risk_factor"], rows)


def _estimates(answer: Answer) -> Table:
    return _table(["level"], answer["estimates"])


def _members(answer: Answer) -> Table:
    rows = (
        {"member": place} | estimate
        for place, member in enumerate(answer["members"] or ())
        for estimate in member["estimates"]
    )
    return _table(["member", "level"], rows)


def _joint_fit(answer: Answer) -> Table:
    """Each series' next mean and volatility, as far as the allocation model states them."""
    fit = answer.get("joint_fit") or {}
    found, covariance = fit.get("parameters", {}), fit.get("next_covariance") or ()
    deviations = [row[place] ** 0.5 for place, row in enumerate(covariance)]
    columns = {"mean": found.get("mean"), "volatility": found.get("volatility") or deviations}
    # The series are named only where they are not simply the data's, in order.
    count = max(len(column or ()) for column in columns.values())
    rows = (
        {"series": name} | {key: column[place] for key, column in columns.items() if column}
        for place, name in enumerate(found.get("series") or range(count))
    )
    return _table(["series"], rows)


def _curve(answer: Answer) -> Table:
    width = len(answer["points"][0]["at"])
    index = ["at"] if width == 1 else [f"at_{place + 1}" for place in range(width)]
    rows = (dict(zip(index, p["at"], strict=True)) | _without(p, "at") for p in answer["points"])
    return _table(index, rows)


def _portfolios(answer: Answer) -> Table:
    rows = (
        {"portfolio": name} | _without(estimate, "units") | _without(found, "estimates")
        for name, found in answer["portfolios"].items()
        for estimate in found["estimates"]
    )
    return _table(["portfolio", "level"], rows)


def _limits(answer: Answer) -> Table:
    rows = (
        {"book": name, "limit": place} | limit
        for name, found in answer["books"].items()
        for place, limit in enumerate(found["limits"])
    )
    return _table(["book", "limit"], rows)


def _verdicts(answer: Answer) -> Table:
    """Each trade's verdict, with the figures of its own book, which is the first of its books."""
    rows = (
        {
            "trade": name,
            "allowed": found["allowed"],
            "book": book,
            **own,
            **_without(found, "books"),
        }
        for name, found in answer["trades"].items()
        for book, own in list(found["books"].items())[:1]
    )
    return _table(["trade"], rows)


def _stressed_units(answer: Answer) -> Table:
    rows = (
        {"scenario": name, "unit": unit, "loss": loss, "move": (found["moves"] or {}).get(unit)}
        for name, found in answer["scenarios"].items()
        for unit, loss in found["units"].items()
    )
    return _table(["scenario", "unit"], rows)


def _changes(answer: Answer) -> Table:
    change = answer["es_change"]
    causes = {cause: change[f"units_{cause}"] for cause in ("from_positions", "from_market")}
    rows = (
        {"unit": unit, "change": total} | {cause: found[unit] for cause, found in causes.items()}
        for unit, total in change["units"].items()
    )
    return _table(["unit"], rows)


def _ranking(answer: Answer) -> Table:
    def row(ranked: Answer) -> Row:
        path = answer["models"][ranked["name"]]
        path = path.get("total", path)
        test = path["backtest"] or {}
        return {
            "model": ranked["name"],
            **_without(ranked, "name"),
            **{key: test.get(key) for key in ("grade", "violations", "expected_violations")},
            "next": path["next"],
        }

    return _table(["model"], map(row, answer["ranking"]))


def _in_time(answer: Answer, columns: dict[Any, list[Any]], padding: tuple[str, ...] = ()) -> Table:
    if not answer["dates"]:
        return Table(columns, [])
    return Table({("date", *padding) if padding else "date": answer["dates"]} | columns, ["date"])


def _forecasts(answer: Answer) -> Table:
    columns = {("loss", ""): answer["losses"]}
    for name, path in answer["models"].items():
        columns |= {(name, key): path[key] for key in ("var", "es", "volatility") if path[key]}
    return _in_time(answer, columns, ("",))


def _allocated_forecasts(answer: Answer) -> Table:
    columns = {("loss", "", ""): answer["losses"]}
    for name, model in answer["models"].items():
        columns |= {(name, key, ""): model["total"][key] for key in ("var", "es")}
        for unit, path in model["units"].items():
            columns[name, "es_contribution", unit] = path["es_contribution"]
    return _in_time(answer, columns, ("", ""))


def _rejections(answer: Answer) -> Table:
    rows = (
        {"coverage_rate": rate["coverage_rate"], "test": name, **test}
        for rate in answer["rates"]
        for name, test in rate["tests"].items()
    )
    return _table(["coverage_rate", "test"], rows)


def _exceptions(answer: Answer) -> Table:
    counts = ({"of": key, "exceptions": count} for key, count in answer["exceptions"].items())
    return _table(["of"], counts)


_SHARES = {"units": _contributions("unit"), "groups": _contributions("group"), "totals": _totals}
# The first part of each operation is its main table.
_PARTS: dict[str, dict[str, Callable[[Answer], Table]]] = {
    "risk": {"estimates": _estimates, "members": _members, "joint_fit": _joint_fit},
    "distribution-risk": {"estimates": _estimates, "units": _SHARES["units"]},
    "scenario-risk": {"expected_losses": lambda a: _by_name("scenario", a["expected_losses"])},
    "kernel-conditional-risk": {"points": _curve},
    "allocation": _SHARES | {"risk_factors": _risk_factors, "factors": _factors},
    "what-if": {"trades": lambda a: _by_name("trade", a["trades"])},
    "limit-check": {
        "books": lambda a: _by_name("book", a["books"], "limits"),
        "limits": _limits,
        "trades": _verdicts,
    },
    "optimal-portfolio": {
        "trades": lambda a: _table(
            ["candidate"], ({"candidate": n, "trade": size} for n, size in a["trades"].items())
        ),
        "units": lambda a: _by_name("unit", {u["name"]: u for u in a["after"]["units"]}, "name"),
    },
    "portfolio-risk": {"portfolios": _portfolios},
    "stress": {
        "scenarios": lambda a: _by_name("scenario", a["scenarios"], "units", "moves"),
        "units": _stressed_units,
    },
    "risk-change": {"units": _changes},
    "backtest": {"tests": lambda a: _by_name("test", a["tests"])},
    "rolling-backtest": {"forecasts": _forecasts, "ranking": _ranking},
    "rolling-allocation": {"forecasts": _allocated_forecasts, "ranking": _ranking},
    "desk-test": {"exceptions": _exceptions},
    "frtb-es": {"classes": lambda a: _by_name("class", {"all": a["all_classes"], **a["classes"]})},
    "accuracy-study": {"models": lambda a: _by_name("model", a["models"])},
    "power-study": {"rates": _rejections},
    "holdings": {
        "holdings": lambda a: _by_name(
            "name", {n: {a["unit"]: v} for n, v in a["holdings"].items()}
        )
    },
    "tables": {"columns": lambda a: _in_time(a, dict(a["columns"]))},
}
