"""Every operation that can run as a job, by the name that is stored with it."""

from app.operations.catalogue import OPERATIONS
from app.report.plan import REPORT

JOB_OPERATIONS = {**OPERATIONS, REPORT.name: REPORT}
