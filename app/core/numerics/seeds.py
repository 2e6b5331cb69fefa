"""Random streams that depend on a seed and a position, never on who runs them or when."""

import numpy as np

from app.core.numerics.lazy import lazy


class Stream:
    """A random generator that is fixed by a seed and a `path` in a tree of independent ones.

    Making one costs nothing until its `rng` is used.
    """

    def __init__(self, seed: int, path: tuple[int, ...] = ()) -> None:
        self.seed = seed
        self.path = path

    def child(self, *position: int) -> "Stream":
        """The independent stream at this position below this one."""
        return Stream(self.seed, self.path + position)

    @lazy
    def rng(self) -> np.random.Generator:
        sequence = np.random.SeedSequence(self.seed, spawn_key=self.path)
        return np.random.Generator(np.random.SFC64(sequence))
