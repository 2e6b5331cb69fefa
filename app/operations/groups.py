"""Nested groups of series: a firm, its desks, their books."""

from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np

from app.core.books.groups import Groups
from app.core.history.series import subjects_of
from app.core.notices.base import Notice
from app.core.notices.errors import RiskError
from app.core.notices.quoting import chain, listing, quoted_list
from app.core.numerics.arrays import Ints
from app.schemas.base import quoted, suggestion


class Group(NamedTuple):
    members: list[str]
    columns: Ints
    """Every series under the group, at any depth."""


class Grouping(NamedTuple):
    """The groups of an answer, in its order."""

    names: Sequence[str]
    members: Sequence[list[str]]
    paths: Sequence[list[str] | None]
    """The texts of the attributes that make a group."""
    groups: Groups

    @classmethod
    def of(cls, groups: Mapping[str, Group]) -> "Grouping":
        members, columns = (
            [g.members for g in groups.values()],
            [g.columns for g in groups.values()],
        )
        return cls(list(groups), members, [None] * len(groups), Groups.of(columns))

    def by_name(self) -> dict[str, Group]:
        return dict(zip(self.names, map(Group, self.members, self.groups), strict=True))


NO_GROUPS = Grouping.of({})


def with_named(
    made: Grouping,
    named: Mapping[str, list[str]],
    series: tuple[str, ...],
    column_of: Mapping[str, int],
) -> Grouping:
    """The groups that are `made`, and then the `named`, whose members may be either or series."""
    if not named:
        return made
    names, inner = [*made.names, *named], made.groups
    index_of = {name: index for index, name in enumerate(names)}
    _require_known(named, set(made.names), column_of)
    unset = [inner.columns[:0]] * len(named)
    under, own = [*inner, *unset], [*np.split(inner.columns, inner.starts[1:])[:-1], *unset]
    parents = list(inner.parents)
    for name in _inner_first(named):
        index, children = index_of[name], [index_of[m] for m in named[name] if m in index_of]
        own[index] = np.array([column_of[m] for m in named[name] if m not in index_of], np.int64)
        under[index] = columns = np.sort(np.hstack([own[index], *(under[c] for c in children)]))
        if (twice := columns[1:][np.diff(columns) == 0]).size:
            message = f"{quoted(series[twice[0]])} would count twice here. List it once."
            raise RiskError(message, f"groups.{name}")
        if children:
            parents.append((index, children))
    members, paths = [*made.members, *named.values()], [*made.paths, *[None] * len(named)]
    return Grouping(names, members, paths, Groups.nested(under, own, parents))


def overlap_caveats(
    grouping: Grouping, named: Mapping[str, list[str]], series: Sequence[str]
) -> list[Notice]:
    """Warns if the outermost of the `named` groups share a series, and so count it twice."""
    inner = {member for members in named.values() for member in members}
    if len(outer := [name for name in named if name not in inner]) < 2:
        return []
    under = dict(zip(grouping.names, grouping.groups, strict=True))
    is_shared = np.bincount(np.concatenate([under[name] for name in outer])) > 1
    if not (shared := subjects_of(series, np.flatnonzero(is_shared).tolist())):
        return []
    sharing = [quoted(name) for name in outer if is_shared[under[name]].any()]
    fact = (
        f"The groups {listing(sharing)} share {quoted_list(shared)}, so their "
        "contributions do not add up to the total."
    )
    return [Notice("groups_overlap", fact, "To add them up, list each series once.", shared)]


def _require_known(
    named: Mapping[str, list[str]], made: set[str], column_of: Mapping[str, int]
) -> None:
    for name, members in named.items():
        field = f"groups.{name}"
        if name in column_of:
            raise RiskError("A series has this name too. Rename the group.", field)
        if name in made:
            raise RiskError("group_by makes a group of this name too. Rename this one.", field)
        for member in members:
            if member in made and member in column_of:
                message = f"{quoted(member)} is a series, and a group of group_by. Leave one out."
                raise RiskError(message, field)
            if member not in column_of and member not in named and member not in made:
                advice = suggestion(member, [*column_of, *sorted(made), *named])
                raise RiskError(f"There is no series or group {quoted(member)}; {advice}", field)


def _inner_first(named: Mapping[str, list[str]]) -> list[str]:
    try:
        return [name for name in TopologicalSorter(named).static_order() if name in named]
    except CycleError as error:
        cycle = error.args[1]
        message = f"A group may not contain itself: {chain(cycle, ' in ')}."
        raise RiskError(message, f"groups.{cycle[0]}") from None
