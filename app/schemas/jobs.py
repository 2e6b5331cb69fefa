"""The job routes."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from app.schemas.base import Output
from app.schemas.problems import Problem

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class Job(Output):
    """A request that runs in the background, and how far it has got."""

    id: str = Field(description="For /v1/jobs/{id}.")
    operation: str = Field(description="The name of the route that it was submitted to.")
    status: Status = Field(description="The last three are final.")
    progress: float = Field(description="The share of its chunks that are done, from 0 to 1.")
    created_at: datetime = Field(description="When it was accepted.")
    started_at: datetime | None = Field(description="When a worker first took it up.")
    finished_at: datetime | None = Field(description="When its status became final.")
    error: Problem | None = Field(description="For a failed job, what the direct call would say.")


class JobPage(Output):
    """One page of the caller's jobs."""

    jobs: list[Job] = Field(description="Newest first.")
    next_cursor: str | None = Field(description="Send as `cursor` for more; null on the last page.")
