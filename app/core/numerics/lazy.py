"""A cached property that the threads of one call compute once, and no other call waits for.

Before Python 3.12, functools' holds one lock for all instances of a class, so a quick request
would wait for every slow one that is computing the same property.
"""

import functools
from typing import TYPE_CHECKING

from app.core.numerics.spreading import has_helpers, one_at_a_time

if TYPE_CHECKING:
    lazy = functools.cached_property
else:

    class lazy(functools.cached_property):  # noqa: N801
        def __get__(self, instance: object, owner: type | None = None) -> object:
            if instance is None:
                return self
            known, name = instance.__dict__, self.attrname
            if not has_helpers():
                # The last helper may have made it and left, since Python looked for it.
                if name not in known:
                    known[name] = self.func(instance)
                return known[name]
            with one_at_a_time((id(instance), self)):
                if name not in known:
                    known[name] = self.func(instance)
                return known[name]
