"""Writes the tables of docs/codes.md from the catalogue. `make spec` runs it."""

from pathlib import Path

from app.api.errors import problem_of
from app.core.notices.catalogue import ERRORS, USUAL_SEVERITY, WARNINGS
from app.schemas.problems import Refusal

PAGE = Path("docs/codes.md")
_OF_ROUTING = {"not_found": 404, "method_not_allowed": 405}


def page():
    def status(code):
        return _OF_ROUTING.get(code) or problem_of(Refusal(code, "")).status

    lines = [
        PAGE.read_text().partition("\n## Warnings")[0],
        "## Warnings\n\n| code | usual severity | meaning |\n|---|---|---|",
        *(f"| `{code}` | {USUAL_SEVERITY[code]} | {WARNINGS[code]} |" for code in sorted(WARNINGS)),
        "\n## Errors\n\n| code | status | meaning |\n|---|---|---|",
        *(f"| `{code}` | {status(code)} | {meaning} |" for code, meaning in sorted(ERRORS.items())),
    ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
