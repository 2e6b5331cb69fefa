"""What each release promised, recorded from it in fixtures/VERSION, and held against today's code.

A module that makes a fixture does so when it is run with `python -m`. It records whichever `app`
it imports, in the folder of that `app`'s version. Only a corrected answer is ever recorded again.
"""

from pathlib import Path

FIXTURES = Path(__file__).parent / "fixtures"
RELEASES = sorted(folder.name for folder in FIXTURES.iterdir() if folder.is_dir())


def write_once(version, name, text):
    """Writes a release's fixture, and refuses to replace one."""
    (FIXTURES / version).mkdir(exist_ok=True)
    with (FIXTURES / version / name).open("x") as file:
        file.write(text)
