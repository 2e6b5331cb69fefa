"""Aliases in the database: names that follow a history from one version to the next.

These functions work in the caller's transaction. Whoever changes an alias goes in single file.
"""

import re
from typing import NamedTuple

import sqlalchemy as sa

from app.datasets.tables import alias_versions, aliases, datasets, is_held_by_job
from app.demo.samples import BUILT_IN
from app.schemas.problems import Refusal

_NAME = re.compile("[A-Za-z0-9][A-Za-z0-9._-]{0,99}")
_LIKE_AN_ID = re.compile("[0-9a-fA-F]{32}")


class Alias(NamedTuple):
    """An alias, the id that it points at, and how many of its versions it keeps, if not all."""

    alias: str
    dataset: str
    keep: int | None


class Move(NamedTuple):
    """An alias to point at a dataset. With `away_from`, a token, only if it points there still."""

    alias: str
    away_from: str | None = None


class LostRaceError(Exception):
    """The version that a change began with is deleted, or its alias has moved on."""


def is_alias(name: str) -> bool:
    """Says whether a name could be an alias. No id and no built-in dataset's name could."""
    is_taken = _LIKE_AN_ID.fullmatch(name) or name.lower() in BUILT_IN
    return bool(_NAME.fullmatch(name)) and not is_taken


def require_alias(name: str) -> None:
    """Refuses a name that cannot be an alias, and says why."""
    if is_alias(name):
        return
    if _LIKE_AN_ID.fullmatch(name):
        message = "This looks like a dataset's id, which is 32 hexadecimal digits."
    elif name.lower() in BUILT_IN:
        message = "This is the name of a built-in dataset."
    else:
        message = (
            "An alias has 1 to 100 ASCII letters, digits, dots, hyphens and underscores, and "
            "begins with a letter or a digit."
        )
    raise Refusal.on("alias", f"{message} Choose another name, such as 'closes'.")


def target_of(owner: str, alias: str) -> sa.ScalarSelect[str]:
    """Makes the subquery for the token of the dataset that an alias points at."""
    return sa.select(aliases.c.token).where(*_named(aliases, owner, alias)).scalar_subquery()


def listed(connection: sa.Connection, owner: str) -> list[Alias]:
    """Gives a key's aliases, in the order of their names."""
    query = sa.select(aliases.c.alias, datasets.c.id, aliases.c.keep).join(datasets)
    rows = connection.execute(query.where(aliases.c.owner == owner, datasets.c.id.is_not(None)))
    return sorted(Alias(*row) for row in rows)


def point(connection: sa.Connection, owner: str, move: Move, token: str, most: int) -> None:
    """Points an alias at a dataset, and makes the alias if the key has fewer than `most`."""
    own = _named(aliases, owner, move.alias)
    current = connection.scalar(sa.select(aliases.c.token).where(*own))
    if move.away_from not in (None, current):
        raise LostRaceError
    row = {"owner": owner, "alias": move.alias, "token": token}
    owned = sa.select(sa.func.count()).where(aliases.c.owner == owner)
    if current is not None:
        connection.execute(aliases.update().where(*own).values(token=token))
    elif connection.execute(owned).scalar_one() < most:
        connection.execute(aliases.insert().values(row))
    else:
        message = f"The quota is {most:,} aliases for each key (TAILGAUGE_MAX_DATASETS). "
        raise Refusal.on("alias", message + "Delete some.", "quota_exceeded")
    # A version that the alias returns to becomes its newest.
    versions = alias_versions.delete().where(*_named(alias_versions, owner, move.alias))
    connection.execute(versions.where(alias_versions.c.token == token))
    connection.execute(alias_versions.insert().values(row))


def set_keep(connection: sa.Connection, owner: str, alias: str, keep: int | None) -> None:
    """Sets how many versions an alias keeps. `trim` deletes the others."""
    connection.execute(aliases.update().where(*_named(aliases, owner, alias)).values(keep=keep))


def trim(connection: sa.Connection, owner: str, alias: str) -> None:
    """Deletes the versions that are older than an alias keeps, unless another alias has them too.

    One that a job holds stays, until the alias moves after the job's end.
    """
    keep = connection.scalar(sa.select(aliases.c.keep).where(*_named(aliases, owner, alias)))
    if keep is None:
        return
    own, token = _named(alias_versions, owner, alias), alias_versions.c.token
    newest = sa.select(token).where(*own).order_by(alias_versions.c.number.desc()).limit(keep)
    held = sa.select(datasets.c.token).where(datasets.c.owner == owner, is_held_by_job)
    old = alias_versions.delete().where(
        *own, token.not_in(newest.correlate(None)), token.not_in(held)
    )
    for dropped in connection.scalars(old.returning(token)).all():
        unused = datasets.c.token == dropped, ~sa.exists().where(token == dropped)
        connection.execute(datasets.update().where(*unused).values(id=None))


def remove(connection: sa.Connection, owner: str, alias: str) -> bool:
    """Removes an alias and leaves its datasets. Says whether there was one."""
    connection.execute(alias_versions.delete().where(*_named(alias_versions, owner, alias)))
    return bool(connection.execute(aliases.delete().where(*_named(aliases, owner, alias))).rowcount)


def forget(connection: sa.Connection, owner: str, token: str) -> None:
    """Takes a deleted dataset from among the aliases' versions, and removes those that name it.

    To fall back on an earlier version would answer with old data, unasked.
    """
    pointing = sa.select(aliases.c.alias).where(aliases.c.token == token)
    for alias in connection.scalars(pointing).all():
        remove(connection, owner, alias)
    connection.execute(alias_versions.delete().where(alias_versions.c.token == token))


def _named(table: sa.Table, owner: str, alias: str) -> tuple[sa.ColumnElement[bool], ...]:
    return table.c.owner == owner, table.c.alias == alias
