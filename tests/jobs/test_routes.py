"""The job routes, on the default SQLite service."""

import subprocess
import sys

import pytest
from pytest import approx

from app.demo.examples import examples
from tests.support import index_losses, wait_until

LONG = {"replications": 500_000, "models": {"m": {"filter": {"type": "garch"}}}}
SMALL = {"losses": [1, 2, 3]}

STUDENTIZED = {"type": "bootstrap", "method": "studentized"}


@pytest.mark.parametrize("route", examples())
def test_a_job_gives_what_the_direct_call_gives(api, route):
    body = next(iter(examples()[route].values()))[1]
    assert api.result(api.submit(route, **body)) == api.call(route, **body)


@pytest.mark.parametrize(
    ("route", "body"),
    [
        ("risk", {"interval": {"type": "bootstrap", "resamples": 400_000}}),
        ("risk", {"interval": STUDENTIZED | {"resamples": 400_000}}),
        ("allocation", {"interval": STUDENTIZED | {"resamples": 99}}),
        (
            "rolling-backtest",
            {"window": 1000, "models": {"g": {"filter": {"type": "garch"}}, "h": {}}},
        ),
    ],
)
def test_a_chunked_job_reports_the_seed_that_repeats_it(api, route, body):
    losses = index_losses() if route == "allocation" else index_losses()["SP500"]
    result = api.result(api.submit(route, losses=losses, **body))
    assert result == api.call(route, losses=losses, **body, seed=result["seed"])


def test_the_life_of_a_job(api):
    refused = api.refusal("accuracy-study", LONG)
    assert (
        refused["code"] == "too_long_for_direct_call"
        and "/v1/jobs/accuracy-study" in refused["detail"]
    )
    accepted = api.send_json("jobs/accuracy-study", LONG)
    job_id, location = accepted.json()["id"], accepted.headers["location"]
    assert (accepted.status_code, accepted.json()["status"]) == (202, "queued")
    wait_until(lambda: api.get(location).json()["progress"] > 0)
    assert api.job(job_id, wait=0.2)["status"] == "running"
    assert api.get(f"{location}/result").status_code == 409
    assert api.result(api.submit("risk", **SMALL))["observations"] == 3, "a quick job goes ahead"
    assert api.post(f"{location}/cancel").json()["status"] == "cancelled"
    assert api.get(f"{location}/result").status_code == 409
    assert api.delete(location).status_code == 204
    for response in (api.get(location), api.delete(location), api.post(f"{location}/cancel")):
        assert response.json()["code"] == "job_not_found"


def test_a_job_is_validated_first_and_fails_as_the_direct_call_does(api):
    assert api.refusal("jobs/risk", {"losses": [1, None]}) == api.refusal(
        "risk", {"losses": [1, None]}
    )
    flat = {"losses": [1] * 100, "model": {"filter": {"type": "garch"}}}
    job = api.job(api.submit("risk", **flat), wait=60)
    assert job["status"] == "failed" and job["error"] == api.refusal("risk", flat)
    assert api.get(f"/v1/jobs/{job['id']}/result").json() == job["error"]


def test_idempotency(api):
    key = {"headers": {"Idempotency-Key": "close of business"}}
    first = api.send_json("jobs/risk", SMALL, **key).json()
    assert (
        api.send_json("jobs/risk", b'{ "losses": [1, 2.0, 3] }', **key).json()["id"] == first["id"]
    )
    assert api.send_json("jobs/risk", {"losses": [1, 2, 4]}, **key).status_code == 409


def test_the_list_is_paged(api):
    newest = [api.submit("risk", **SMALL) for _ in range(5)][::-1]
    first = api.get("/v1/jobs", params={"limit": 3}).json()
    second = api.get("/v1/jobs", params={"limit": 2, "cursor": first["next_cursor"]}).json()
    assert [job["id"] for job in first["jobs"] + second["jobs"]] == newest


def test_accuracy_study_agrees_with_a_separate_implementation(api):
    ewma, garch = {"type": "ewma"}, {"type": "garch", "mean": "zero"}
    garch_t = {**garch, "innovations": "t"}
    # (filter, estimator, correction): relative bias and MSE in percent, each with its error.
    computed = [
        ((None, "normal", None), (17.3, 0.9, 34, 5)),
        ((None, "historical", None), (31.9, 0.9, 43, 5)),
        ((ewma, "normal", None), (-0.9, 0.5, 9.0, 0.5)),
        ((ewma, "historical", None), (9.9, 0.5, 12.8, 0.9)),
        ((garch, "innovations", None), (-8.9, 0.4, 1.48, 0.10)),
        ((garch, "historical", None), (-0.1, 0.5, 1.12, 0.14)),
        ((garch_t, "historical", None), (-0.4, 0.4, 0.79, 0.07)),
        ((garch_t, "innovations", None), (-0.1, 0.3, 0.43, 0.04)),
        ((ewma, "historical", {"type": "exact"}), (10.2, 0.5, 12.9, 0.9)),
    ]
    models = {
        str(i): {"filter": chosen, "estimator": {"type": estimator}, "bias_correction": correction}
        for i, ((chosen, estimator, correction), _) in enumerate(computed)
    }
    process = {"omega": 2e-6, "alpha": 0.2, "beta": 0.75, "df": 4}
    result = api.result(
        api.submit("accuracy-study", process=process, models=models, replications=2000, seed=1)
    )
    for found, (_, figures) in zip(result["models"].values(), computed, strict=True):
        assert found["failures"] == 0
        for key, value, error in (("relative_bias", *figures[:2]), ("relative_mse", *figures[2:])):
            both = (error**2 + (100 * found[f"{key}_se"]) ** 2) ** 0.5
            assert 100 * found[key] == approx(value, abs=3 * both)


@pytest.mark.parametrize(
    ("model", "computed"),
    [  # From a separate implementation, taken to have as many replications.
        (None, {"markov_independence": 0.085, "pearson_independence": 0.039}),
        (
            {"estimator": {"type": "normal"}},
            {"binomial": 0.153, "markov_independence": 0.653, "pearson_independence": 0.732},
        ),
    ],
)
def test_power_study_agrees_with_a_separate_implementation(api, model, computed):
    result = api.result(
        api.submit("power-study", model=model, replications=2000, resamples=19, seed=1)
    )
    for name, rate in computed.items():
        found = result["rates"][0]["tests"][name]
        assert found["rejection_rate"] == approx(rate, abs=3 * 2**0.5 * found["standard_error"])


def test_a_study_counts_its_failures(api):
    models = {"tail": {"estimator": {"type": "gpd"}}, "plain": {}}
    result = api.call("accuracy-study", sample_size=20, replications=5, models=models)
    assert result["models"]["tail"] == dict.fromkeys(result["models"]["tail"]) | {"failures": 5}
    assert (
        result["models"]["plain"]["failures"] == 0
        and "threshold" in result["warnings"][0]["message"]
    )


@pytest.mark.drill
def test_the_example_reruns_the_papers(api):
    command = [
        sys.executable,
        "examples/reproduce_papers.py",
        "--quick",
        "--url",
        str(api.base_url),
    ]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert printed.count("## ") == 4 and "| short | bekk |" in printed
