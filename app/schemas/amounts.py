"""Amounts held that may change from one loss to the next."""

from typing import Annotated, Any

from pydantic import Discriminator, Field, Tag

from app.schemas.base import Amount, Name
from app.schemas.data import Data


def _shape_of_one(value: Any) -> str:
    return "<array>" if isinstance(value, list) else "<plain>"


def _shape(value: Any) -> str:
    return "<object>" if isinstance(value, dict) else _shape_of_one(value)


_Fixed = Annotated[Amount, Tag("<plain>")]
_Changing = Annotated[list[Amount], Field(min_length=1, fail_fast=True), Tag("<array>")]
_OfOneSeries = Annotated[_Fixed | _Changing, Discriminator(_shape_of_one)]
Holdings = Annotated[
    _Fixed | _Changing | Annotated[dict[Name, _OfOneSeries], Tag("<object>")], Discriminator(_shape)
]


class DailyData(Data):
    """A history through which a book is held, whose amounts may change."""

    positions: Holdings = Field(  # type: ignore[assignment]
        1.0,
        description="The amount of money held: one number, or one for each series. Negative is "
        "short. An amount that changes is an array, with the amount held during each loss.",
    )
    quantities: Holdings | None = Field(  # type: ignore[assignment]
        None,
        description="The units held, in the same forms, for names without `positions`; needs "
        "`prices`. They are valued as each period begins.",
    )
