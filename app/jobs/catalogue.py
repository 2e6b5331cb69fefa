"""Every operation that can run as a job, by the name that is stored with it."""

from app.operations.catalogue import OPERATIONS

JOB_OPERATIONS = dict(OPERATIONS)
