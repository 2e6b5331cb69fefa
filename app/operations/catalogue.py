"""Every operation that takes and gives JSON."""

from app.operations.allocation import ALLOCATION
from app.operations.backtest import BACKTEST
from app.operations.desk_test import DESK_TEST
from app.operations.distributions import DISTRIBUTION_RISK, SCENARIO_RISK
from app.operations.frtb_es import FRTB_ES
from app.operations.kernel_conditional import KERNEL_CONDITIONAL_RISK
from app.operations.limit_check import LIMIT_CHECK
from app.operations.optimal import OPTIMAL_PORTFOLIO
from app.operations.portfolio_risk import PORTFOLIO_RISK
from app.operations.risk import RISK
from app.operations.risk_change import RISK_CHANGE
from app.operations.rolling_allocation import ROLLING_ALLOCATION
from app.operations.rolling_backtest import ROLLING_BACKTEST
from app.operations.stress import STRESS
from app.operations.studies import ACCURACY_STUDY, POWER_STUDY
from app.operations.what_if import WHAT_IF

OPERATIONS = {
    operation.name: operation
    for operation in (
        RISK,
        DISTRIBUTION_RISK,
        SCENARIO_RISK,
        KERNEL_CONDITIONAL_RISK,
        ALLOCATION,
        WHAT_IF,
        LIMIT_CHECK,
        OPTIMAL_PORTFOLIO,
        PORTFOLIO_RISK,
        STRESS,
        RISK_CHANGE,
        BACKTEST,
        ROLLING_BACKTEST,
        ROLLING_ALLOCATION,
        DESK_TEST,
        FRTB_ES,
        ACCURACY_STUDY,
        POWER_STUDY,
    )
}
