"""What makes the OpenAPI document pleasant to read: its order, and its answers and errors."""

import copy
from collections.abc import Iterator
from typing import Any

from app.api.errors import PROBLEM_JSON
from app.demo.examples import example_answers

Document = dict[str, Any]

_TASKS = {
    "Risk": (
        "How much could be lost?",
        ("risk", "distribution-risk", "scenario-risk", "kernel-conditional-risk"),
    ),
    "Books": (
        "Where does the risk come from, and what would a trade do to it?",
        (
            "allocation",
            "what-if",
            "limit-check",
            "optimal-portfolio",
            "portfolio-risk",
            "risk-change",
            "stress",
        ),
    ),
    "Datasets": ("Store a history once, and name it in any request.", ("datasets", "aliases")),
    "Backtests": (
        "Can the model be trusted?",
        ("backtest", "rolling-backtest", "rolling-allocation"),
    ),
    "Regulation": ("The supervisor's figures.", ("desk-test", "frtb-es")),
    "Files": (
        "From a spreadsheet to columns, holdings or a report.",
        ("tables", "holdings", "report"),
    ),
    "Studies": ("Estimators and tests on simulated data.", ("accuracy-study", "power-study")),
    "Jobs": ("Follow the work that was submitted as a job.", ("jobs",)),
    "Service": ("For whatever watches the service.", ("health", "ready", "metrics")),
}
_TWINS = "Job submissions"
_ABOUT_TWINS = "Each takes the request of the route of its name, and answers at once with a job."
_RETRY_AFTER = {
    "description": "With 429 and 503: the seconds to wait before sending the request again.",
    "schema": {"type": "integer"},
}
_PROBLEM = {"$ref": "#/components/responses/Problem"}
_FAILURE = "The request is refused, or the service is busy. `code` says why, and `errors` where."


def present(spec: Document) -> None:
    tags = {name: about for name, (about, _) in _TASKS.items()} | {_TWINS: _ABOUT_TWINS}
    spec["tags"] = [{"name": name, "description": about} for name, about in tags.items()]
    answers = example_answers()
    problem = {"schema": {"$ref": "#/components/schemas/Problem"}, "example": answers["problem"]}
    spec["components"]["responses"] = {
        "Problem": {
            "description": _FAILURE,
            "headers": {"Retry-After": _RETRY_AFTER},
            "content": {PROBLEM_JSON: problem},
        }
    }
    for path, operation in _operations(spec):
        name, responses = operation["operationId"], operation["responses"]
        is_twin = name.startswith("submit_")
        operation["tags"] = [_TWINS if is_twin else _task_of(path)]
        success = responses[min(responses)]
        responses.update(dict.fromkeys(_failures(operation), _PROBLEM))
        if is_twin:
            _keep_first_example(operation)
            answer = answers["submit_risk"] | {"operation": path.rpartition("/")[2]}
            success["content"]["application/json"]["example"] = answer
        elif name in answers:
            success["content"]["application/json"]["example"] = answers[name]
            if "requestBody" in operation:
                success["description"] = "The answer to the first example, with long arrays cut."


def brief(spec: Document) -> Document:
    """For Swagger UI, which would draw a block for every status: each route's errors as one."""
    shown = spec | {"paths": copy.deepcopy(spec["paths"])}
    for _, operation in _operations(shown):
        if statuses := _failures(operation):
            for status in statuses:
                del operation["responses"][status]
            described = {"description": f"{', '.join(statuses)}. {_FAILURE}"}
            operation["responses"]["default"] = (
                spec["components"]["responses"]["Problem"] | described
            )
    return shown


def _operations(spec: Document) -> Iterator[tuple[str, Document]]:
    return ((path, found) for path, methods in spec["paths"].items() for found in methods.values())


def _failures(operation: Document) -> list[str]:
    return [status for status in operation["responses"] if status >= "400"]


def _task_of(path: str) -> str:
    route = path.removeprefix("/v1").split("/")[1]
    return next(task for task, (_, routes) in _TASKS.items() if route in routes)


def _keep_first_example(operation: Document) -> None:
    for content in operation["requestBody"]["content"].values():
        if "examples" in content:
            content["examples"] = dict([next(iter(content["examples"].items()))])
