"""Records the answers that Swagger UI shows. `make spec` runs it."""

import json
import tempfile
from pathlib import Path

from app.api.holdings import EXAMPLE
from app.demo.examples import dataset_examples, examples
from app.demo.samples import index_closes_csv
from tests.support import service

RECORD = Path("app/demo/answers.json")
OF_ONE_MOMENT = ("submit_risk", "get_job", "cancel_job", "list_jobs")
_LONGEST_KEPT, _CUT_TO = 10, 3


def first(named):
    return next(iter(named.values()))[1]


def shortened(answer):
    if isinstance(answer, dict):
        return {key: shortened(value) for key, value in answer.items()}
    if isinstance(answer, list):
        return [shortened(item) for item in answer[: _CUT_TO if answer[_LONGEST_KEPT:] else None]]
    return float(f"{answer:.7g}") if isinstance(answer, float) else answer


def ask(api):
    """The service must have no jobs and no datasets yet."""
    answers = {
        route.replace("-", "_"): api.call(route, **first(named))
        for route, named in examples().items()
    }
    stored = {name: first(named) for name, named in dataset_examples().items()}
    risk = first(examples()["risk"])
    answers |= {
        "problem": api.refusal("risk", risk | {"levels": [99]}),
        "tables": api.send_json("tables", index_closes_csv(5)).json(),
        "holdings": api.send_json("holdings", EXAMPLE.encode()).json(),
        "create_dataset": api.send_json("datasets", stored["create"]).json(),
        "list_datasets": api.get("/v1/datasets").json(),
        "get_dataset": api.get("/v1/datasets/demo").json(),
        "append_to_dataset": api.send_json("datasets/demo/append", stored["append"]).json(),
        "revise_dataset": api.send_json("datasets/demo/revise", stored["revise"]).json(),
        "get_dataset_values": api.get("/v1/datasets/demo/values?start=2018-12-27").json(),
        "put_alias": api.put("/v1/aliases/closes", json={"dataset": "demo"}).json(),
        "list_aliases": api.get("/v1/aliases").json(),
        "health": api.get("/health").json(),
        "ready": api.get("/ready").json(),
        "submit_risk": api.send_json("jobs/risk", risk).json(),
    }
    job = answers["submit_risk"]["id"]
    answers["get_job"], answers["get_job_result"] = api.job(job, wait=100), api.result(job)
    answers["list_jobs"] = api.get("/v1/jobs").json()
    study = api.submit("power-study", replications=200)
    answers["cancel_job"] = api.post(f"/v1/jobs/{study}/cancel").json()
    return shortened(answers)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, service(Path(folder)) as running:
        lines = (f"{json.dumps(name)}: {json.dumps(found)}" for name, found in ask(running).items())
        RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
