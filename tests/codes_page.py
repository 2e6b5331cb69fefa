"""Writes the lists of docs/codes.md from the catalogue. `make spec` runs it."""

from pathlib import Path

from app.api.errors import problem_of
from app.core.notices.catalogue import ERRORS, USUAL_SEVERITY, WARNINGS
from app.schemas.problems import Refusal

PAGE = Path("docs/codes.md")
_OF_ROUTING = {"not_found": 404, "method_not_allowed": 405}
_HEADINGS = {"serious": "Serious warnings", "caution": "Cautions", "note": "Notes"}


def page():
    def status(code):
        return _OF_ROUTING.get(code) or problem_of(Refusal(code, "")).status

    lines = [PAGE.read_text().partition(f"\n\n## {_HEADINGS['serious']}")[0]]
    for severity, heading in _HEADINGS.items():
        codes = sorted(code for code in WARNINGS if USUAL_SEVERITY[code] == severity)
        lines += [f"\n## {heading}\n", *(f"- `{code}`: {WARNINGS[code]}" for code in codes)]
    lines.append("\n## Errors\n")
    lines += [f"- `{code}` ({status(code)}): {ERRORS[code]}" for code in sorted(ERRORS)]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
