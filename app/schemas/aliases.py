"""Aliases: names that follow a stored history from one version to the next."""

from pydantic import Field

from app.schemas.base import Output, Schema


class AliasRequest(Schema):
    """Where an alias points, and how many of its versions to keep."""

    dataset: str = Field(min_length=1, max_length=100, description="A dataset's id, or an alias.")
    keep: int | None = Field(
        None,
        ge=1,
        le=1_000_000,
        description="Delete all but the last so many datasets that the alias has pointed at, "
        "except those that a job or another alias holds. Null keeps all.",
    )


class Alias(Output):
    """An alias, and the dataset that it points at now."""

    alias: str = Field(description="Send this wherever a dataset's id would do.")
    dataset: str = Field(description="The id that it points at.")
    keep: int | None = Field(description="How many of its versions it keeps; null for all.")


class AliasList(Output):
    """The caller's aliases."""

    aliases: list[Alias] = Field(description="In the order of their names.")
