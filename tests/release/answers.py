"""The recorded answers, one to a line, and how today's are compared with them.

After correcting a result, record that entry alone, and say why in the commit:

    python -m tests.release.answers NAME [NAME ...]

A new release records all of its answers with `--release` in place of the names.
"""

import json
import math
import re
import sys
import tempfile
from pathlib import Path

from typer.testing import CliRunner

import app
from app.cli import cli
from tests.release import FIXTURES, RELEASES, write_once
from tests.release.cases import CASES
from tests.release.cases.v1_0_0 import REPORT_FIGURES
from tests.release.cases.v1_1_0 import DATASETS
from tests.support import service

FREE_TO_CHANGE = {"version", "message", "detail", "title", "note", "verdict", "reason", "finding"}

ROUNDING = 1e-9
# A search stops within its own tolerance, at a point that depends on the processor's last digits.
SEARCH = 1e-5
_SEARCHED = re.compile(r"garch|gjr|aparch|arma|bekk|dcc|student_t|gpd|ewma_t|estimators|report")


def tolerance_of(name):
    return SEARCH if _SEARCHED.search(name) else ROUNDING


def ask(api, case):
    if case.route == REPORT_FIGURES:
        return {"body": _report_figures(case)}
    if isinstance(case.body, bytes):
        headers = {"content-type": "text/csv"}
        response = api.send_json(case.route, case.body, params=case.options, headers=headers)
    elif dataset := DATASETS.get(case.body.get("dataset")):
        stored = api.send_json("datasets", dataset).json()["id"]
        response = api.send_json(case.route, case.body | {"dataset": stored})
    else:
        response = api.send_json(case.route, case.body)
    media_type = response.headers["content-type"].partition(";")[0]
    body = response.json() if media_type.endswith("json") else None
    return {"status": response.status_code, "media_type": media_type, "body": body}


def _report_figures(case):
    flags = [f"--{name}={value}" for name, values in case.options.items() for value in values]
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "closes.csv")).write_bytes(case.body)
        ran = CliRunner().invoke(cli, ["report", str(file), "--json", *flags])
    assert ran.exit_code == 0, ran.output
    return json.loads(ran.stdout)


def essence(answer):
    """Without its sentences, and with numbers to twelve digits."""
    if isinstance(answer, dict):
        return {key: essence(value) for key, value in answer.items() if key not in FREE_TO_CHANGE}
    if isinstance(answer, list):
        return [essence(value) for value in answer]
    return float(f"{answer:.12g}") if isinstance(answer, float) else answer


def departures(old, new, tolerance=ROUNDING, at=""):
    """Where `new` fails to say what `old` said. It may have more fields and more warnings."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key not in new:
                yield f"{at}.{key} is gone"
            elif key == "warnings":
                lost = {w["code"] for w in value} - {w["code"] for w in new[key]}
                yield from (f"{at}.warnings lost {code}" for code in sorted(lost))
            elif key not in FREE_TO_CHANGE:
                yield from departures(value, new[key], tolerance, f"{at}.{key}")
    elif isinstance(old, list) and isinstance(new, list):
        if len(old) != len(new):
            yield f"{at} had {len(old)} items, and has {len(new)}"
        else:
            for index, (was, now) in enumerate(zip(old, new, strict=True)):
                yield from departures(was, now, tolerance, f"{at}[{index}]")
    elif isinstance(old, float) and type(new) in (int, float):
        # The floor is for a zero that is computed as a difference.
        if not math.isclose(old, new, rel_tol=tolerance, abs_tol=1e-13):
            yield f"{at} was {old!r}, and is {new!r}"
    elif type(old) is not type(new) or old != new:
        yield f"{at} was {old!r:.80}, and is {new!r:.80}"


def recorded(version):
    """By name. A case that an earlier release answered has only what this release added."""
    file = FIXTURES / version / "answers.jsonl"
    entries = map(json.loads, file.read_text().splitlines() if file.exists() else ())
    return {entry.pop("name"): entry for entry in entries}


def additions(old, new):
    """`new`, less the fields that `old` holds already."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {
            key: value if key == "warnings" else additions(old.get(key), value)
            for key, value in new.items()
            if key not in old or old[key] != value
        }
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return list(map(additions, old, new))
    return new


def _lines(answers):
    entries = ({"name": name, **answers[name]} for name in CASES if name in answers)
    return "".join(json.dumps(entry, separators=(",", ":")) + "\n" for entry in entries)


def _todays(names):
    with tempfile.TemporaryDirectory() as folder, service(Path(folder), job_workers=0) as api:
        return {name: essence(ask(api, CASES[name])) for name in names}


def record_release():
    answers = _todays(CASES)
    for version in RELEASES:
        answers |= {name: additions(old, answers[name]) for name, old in recorded(version).items()}
    write_once(app.__version__, "answers.jsonl", _lines({n: a for n, a in answers.items() if a}))


def record_corrected(names):
    """Puts today's whole answer in the first release that has the case, and in no other."""
    if not names or set(names) - set(CASES):
        sys.exit(f"Name the entries to record. Unknown: {sorted(set(names) - set(CASES))}")
    corrected = _todays(names)
    for version in RELEASES:
        answers = recorded(version)
        for name in set(names) & set(answers):
            del answers[name]
            if name in corrected:
                answers[name] = corrected.pop(name)
        (FIXTURES / version / "answers.jsonl").write_text(_lines(answers))


if __name__ == "__main__":
    record_release() if sys.argv[1:] == ["--release"] else record_corrected(sys.argv[1:])
