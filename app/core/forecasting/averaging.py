"""The mean of several models' measures (Taylor 2020)."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from app.core.forecasting.model import Model
from app.core.notices.errors import RiskError
from app.core.notices.quoting import quoted


@dataclass(frozen=True)
class Average:
    """A model whose measures are the mean of its members' measures.

    Each member is worked out as it would be alone, from the same random stream.
    """

    members: tuple[Model, ...]


def member_name(index: int) -> str:
    """The name of an average's member in requests and messages, such as "average[0]"."""
    return f"average[{index}]"


def named_members(name: str, model: Model | Average) -> dict[str, Model]:
    """Lists the single models behind `name`, by their names: itself, or an average's members."""
    if isinstance(model, Model):
        return {name: model}
    return {f"{name}.{member_name(i)}": member for i, member in enumerate(model.members)}


def quoted_model(name: str) -> str:
    """Quotes a name from `named_members` for a message. A long one keeps its member's index."""
    owner, member, position = name.rpartition(".average[")
    return f"{quoted(owner)}{member}{position[:3]}" if member else quoted(name)


@contextmanager
def within_member(index: int) -> Iterator[None]:
    """Makes a `RiskError` raised inside name this member, in its field and message."""
    try:
        yield
    except RiskError as error:
        if error.field and error.field.startswith("model"):
            error.field = f"model.{member_name(index)}{error.field.removeprefix('model')}"
        error.message = f"{member_name(index)}: {error.message}"
        raise
