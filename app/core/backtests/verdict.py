"""A backtest in one sentence."""

from typing import Literal

from app.core.backtests.battery import Forecasts
from app.core.backtests.outcome import Outcome
from app.core.levels import tail_probability

Grade = Literal["pass", "caution", "fail"]

FEW_EXPECTED = 5


def has_wrong_sign(forecasts: Forecasts) -> bool:
    """Whether VaR looks like a quantile of returns: negative, and nearly always exceeded."""
    return bool(
        forecasts.level >= 0.5 and (forecasts.var < 0).mean() > 0.9 and forecasts.hits.mean() > 0.5
    )


def verdict(
    forecasts: Forecasts, outcomes: dict[str, Outcome], significance: float
) -> tuple[Grade, str]:
    """The joint test first, and then which of coverage, clustering and tail size failed."""

    def rejected(*names: str) -> bool:
        return any(outcomes[name].rejects(significance) for name in names if name in outcomes)

    violations = int(forecasts.hits.sum())
    expected = forecasts.hits.size * tail_probability(forecasts.level)
    count = f"{violations:,} against {expected:,.1f} expected"
    faults = []
    if has_wrong_sign(forecasts):
        faults.append("VaR seems to have the wrong sign")
    if rejected("binomial"):
        how_many = "many" if violations > expected else "few"
        faults.append(f"coverage is wrong, with too {how_many} violations ({count})")
    if rejected("markov_independence", "duration_independence"):
        faults.append("violations cluster or follow a pattern in time")
    if rejected("zero_mean"):
        size = "larger" if outcomes["zero_mean"].statistic > 0 else "smaller"
        faults.append(f"the tail size is wrong, with losses beyond VaR {size} than ES says")
    joint = "the joint test of coverage and independence"
    if rejected("markov_joint"):
        reasons = "; ".join(faults) or f"no single cause stands out (violations: {count})"
        return "fail", f"The forecasts fail {joint}: {reasons}."
    if faults:
        return "caution", f"The forecasts pass {joint}, but {'; '.join(faults)}."
    if expected < FEW_EXPECTED:
        return (
            "pass",
            f"The forecasts pass {joint} (violations: {count}), though so few can reveal little.",
        )
    checked = "clustering or of a wrong tail size" if "zero_mean" in outcomes else "clustering"
    return "pass", f"The forecasts pass {joint} (violations: {count}), with no sign of {checked}."
