"""The recorded answers, one to a line, and how today's are compared with them.

After correcting a result, record that entry alone, and say why in the commit:

    python -m tests.release.answers NAME [NAME ...]
"""

import json
import math
import re
import sys
import tempfile
from pathlib import Path

from typer.testing import CliRunner

from app.cli import cli
from tests.release import FIXTURES
from tests.release.cases import CASES, REPORT_FIGURES
from tests.support import service

RECORD = FIXTURES / "1.0.0" / "answers.jsonl"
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


def recorded():
    entries = map(json.loads, RECORD.read_text().splitlines())
    return {entry.pop("name"): entry for entry in entries}


def record(names):
    if not names or set(names) - set(CASES):
        sys.exit(f"Name the entries to record. Unknown: {sorted(set(names) - set(CASES))}")
    answers = recorded()
    with tempfile.TemporaryDirectory() as folder, service(Path(folder), job_workers=0) as api:
        answers |= {name: essence(ask(api, CASES[name])) for name in names}
    entries = ({"name": name, **answers[name]} for name in CASES if name in answers)
    RECORD.write_text("".join(json.dumps(e, separators=(",", ":")) + "\n" for e in entries))


if __name__ == "__main__":
    record(sys.argv[1:])
