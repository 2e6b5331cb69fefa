"""Every operation that takes and gives JSON."""

from app.operations.allocation import ALLOCATION
from app.operations.distributions import DISTRIBUTION_RISK, SCENARIO_RISK
from app.operations.kernel_conditional import KERNEL_CONDITIONAL_RISK
from app.operations.risk import RISK

OPERATIONS = {
    operation.name: operation
    for operation in (RISK, DISTRIBUTION_RISK, SCENARIO_RISK, KERNEL_CONDITIONAL_RISK, ALLOCATION)
}
