"""The documentation against the product."""

import doctest
import json
import re
import shutil
import subprocess
import warnings
from decimal import Decimal
from pathlib import Path

import matplotlib
import pytest

from app.settings import Settings
from tests import codes_page

PAGES = [Path("README.md"), *sorted(Path("docs").glob("*.md"))]
REQUEST = re.compile(r"```sh\n((?:curl|printf) .*?)```\n(?:\n```json\n(.*?)```)?", re.S)
REQUESTS = [
    pytest.param(*found, id=page.stem)
    for page in PAGES
    for found in REQUEST.findall(page.read_text())
]


def is_part_of(part, whole):
    """An answer may leave out fields and the ends of arrays, and may round its numbers."""
    if isinstance(part, dict):
        return all(key in whole and is_part_of(value, whole[key]) for key, value in part.items())
    if isinstance(part, list):
        return bool(part) <= bool(whole) <= len(part) <= len(whole) and all(
            map(is_part_of, part, whole)
        )
    if isinstance(part, Decimal):
        return abs(float(part) - whole) <= 0.6 * 10.0 ** part.as_tuple().exponent
    return part == whole


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
@pytest.mark.parametrize(("script", "answer"), REQUESTS)
def test_documented_requests_run(api, tmp_path, script, answer):
    shown = json.loads(answer or "{}", parse_float=Decimal, parse_int=Decimal)
    flags = "-sS" if "errors" in shown else "-sS --fail-with-body"
    script = script.replace("curl -s localhost:8000", f"curl {flags} --noproxy '*' {api.base_url}")
    assert "localhost:8000" not in script
    ran = subprocess.run(
        ["bash", "-eo", "pipefail", "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stdout + ran.stderr
    assert not answer or is_part_of(shown, json.loads(ran.stdout)), ran.stdout[:3000]


@pytest.mark.parametrize("page", [p for p in PAGES if "```pycon" in p.read_text()], ids=str)
def test_documented_python_runs(api, page, tmp_path, monkeypatch):
    text = "\n".join(re.findall(r"```pycon\n(.*?)```", page.read_text(), re.S))
    text = text.replace("http://127.0.0.1:8000", str(api.base_url).rstrip("/"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "*")
    matplotlib.use("agg")
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    with warnings.catch_warnings(action="ignore"):
        assert not runner.run(
            doctest.DocTestParser().get_doctest(text, {}, page.name, "", 0)
        ).failed


@pytest.mark.parametrize("page", PAGES, ids=str)
def test_each_page_opens_with_a_request_and_its_answer(page):
    opening = page.read_text().partition("\n## ")[0]
    assert "```pycon" in opening or any(answer for _, answer in REQUEST.findall(opening))


def test_the_page_of_codes_is_the_catalogue():
    assert codes_page.PAGE.read_text() == codes_page.page(), "run make spec"


def test_every_setting_is_documented():
    documented = re.findall(r"^\| `([A-Z_]+)` \|", Path("docs/deployment.md").read_text(), re.M)
    assert sorted(documented) == sorted(name.upper() for name in Settings.model_fields)


def headings_of(page):
    found = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in found]


@pytest.mark.parametrize("page", PAGES, ids=str)
def test_links_lead_somewhere(page):
    for link, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / link if link else page
        assert target.exists() and (not heading or heading in headings_of(target)), (link, heading)


def test_the_readme_links_every_page():
    assert [page for page in PAGES[1:] if f"({page})" not in PAGES[0].read_text()] == []
