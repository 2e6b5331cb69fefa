"""Named, seeded requests, in a module for the release that first answered them.

Editing a request invalidates its recorded answer.
"""

from tests.release.cases import v1_0_0, v1_1_0

CASES = v1_0_0.CASES | v1_1_0.CASES
assert len(CASES) == len(v1_0_0.CASES) + len(v1_1_0.CASES), "two cases have one name"
