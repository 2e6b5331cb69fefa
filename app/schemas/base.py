"""The rules that every request and result follows, and the types that they share."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)
from pydantic_core import PydanticCustomError

from app import __version__
from app.core.history.series import LARGEST, SMALLEST
from app.core.notices.base import Notice, ranked_by_severity
from app.core.notices.catalogue import USUAL_SEVERITY, Severity
from app.core.notices.quoting import quoted as quoted
from app.core.resampling.bounds import Bounds, Method
from app.schemas.advice import field_advice, shape_of
from app.schemas.advice import suggestion as suggestion

SEED_LIMIT = 2**53


@dataclass(frozen=True)
class Limits:
    """What an operator allows one request. Validation receives it as its context."""

    values: int = 2_000_000
    series: int = 1_500
    resamples: int = 1_000_000


def raised_by(setting: str) -> str:
    """Ends a message about a limit by naming the `setting` that raises it, such as "MAX_VALUES"."""
    return f"or have the operator raise TAILGAUGE_{setting}."


def invalid(message: str, field: str | None = None, code: str = "invalid") -> PydanticCustomError:
    """Makes the error for a validator to raise. It is on the object's `field`, if one is given."""
    return PydanticCustomError(code, "{message}", {"field": field, "message": message})


class Schema(BaseModel):
    """A request, or a part of one. Nothing is coerced, and nothing unknown is ignored."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)

    most_keys: ClassVar[int] = 50_000
    most_containers: ClassVar[int] = 50_000
    """A body with more keys than the one, or arrays and objects than the other, is never parsed."""

    @property
    def data_field(self) -> str:
        """The field that a refusal of the data as a whole points to."""
        return "body"

    @model_validator(mode="before")
    @classmethod
    def _suggest_known_fields(cls, data: Any) -> Any:
        if type(data) is dict and data.keys() <= cls.__pydantic_fields__.keys():
            return data
        if not isinstance(data, dict | BaseModel):
            raise invalid(f"Send a JSON object{shape_of(cls, data)}.")
        for key, value in data.items() if isinstance(data, dict) else ():
            if key not in cls.__pydantic_fields__:
                raise invalid(f"Unknown field; {field_advice(key, value, cls)}", key[:80])
        return data


def _whole(value: Any) -> Any:
    # R and MATLAB write every number as a float.
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _as_level(value: Any) -> Any:
    if isinstance(value, int | float) and 1 < value < 100:
        raise invalid(f"A level lies between 0 and 1; did you mean {round(value / 100, 12)}?")
    if isinstance(value, int | float) and (-math.inf < value <= 0 or 1 <= value < math.inf):
        raise invalid("A level is a fraction, more than 0 and less than 1. Send one such as 0.99.")
    return value


def _allowed_resamples(value: int, info: ValidationInfo) -> int:
    if isinstance(info.context, Limits) and value > info.context.resamples:
        message = f"The limit is {info.context.resamples:,} resamples. Ask for fewer, "
        message += raised_by("MAX_RESAMPLES")
        raise invalid(message, code="limit_exceeded")
    return value


def default_type(name: str) -> BeforeValidator:
    """Makes a validator that lets a choice among variants omit its `type`, which is then `name`."""
    return BeforeValidator(lambda v: {"type": name, **v} if isinstance(v, dict) else v)


def copy_of(default: list[Any] | dict[str, Any]) -> dict[str, Any]:
    """Gives `Field` a flat list or dict as its default, without pydantic's slow deep copy."""
    return {"default_factory": default.copy, "json_schema_extra": {"default": default}}


WHOLE = BeforeValidator(_whole)
Level = Annotated[float, Field(gt=0, lt=1), BeforeValidator(_as_level)]
Levels = Annotated[list[Level], Field(min_length=1, max_length=50, fail_fast=True)]
Amount = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
Positive = Annotated[float, Field(ge=SMALLEST, le=LARGEST)]
Decay = Annotated[float, Field(ge=0.01, lt=1)]
Name = Annotated[str, Field(min_length=1, max_length=200)]
Resamples = Annotated[int, Field(ge=1, le=10**9), WHOLE, AfterValidator(_allowed_resamples)]
BlockLength = Annotated[int, Field(ge=1, le=10**7), WHOLE]
Seed = Annotated[int, Field(ge=0, lt=2**63), WHOLE]

DEFAULT_LEVELS = [0.975, 0.99]
LEVELS = "Confidence levels, each in (0, 1)."


class Seeded(Schema):
    """A request whose answer may need random draws."""

    seed: Seed | None = Field(
        None, description="Makes random draws repeatable. Without one, one is drawn and returned."
    )


def require_distribution(probabilities: list[float], field: str) -> None:
    """Raises a validation error on `field` unless the probabilities add up to 1, within 1e-8."""
    if abs((total := math.fsum(probabilities)) - 1) > 1e-8:
        raise invalid(f"These must add up to 1, and add up to {total:.10g}.", field)


class Output(BaseModel):
    """A result, or a part of one. A stray NaN or infinity is an error, never a silent null."""

    model_config = ConfigDict(
        extra="forbid",
        allow_inf_nan=False,
        json_schema_serialization_defaults_required=True,
        # Our own slips are refused, but a client must expect a later version's fields.
        json_schema_extra={"additionalProperties": True},
    )


def _null_for_nan(value: Any) -> Any:
    return None if isinstance(value, float) and math.isnan(value) else value


Maybe = Annotated[float | None, BeforeValidator(_null_for_nan)]
"""A number that need not exist: the core's NaN becomes null."""


class ResultWarning(Output):
    """Something that a reader of the figures should know."""

    code: str = Field(description="A stable name for the kind of warning.")
    message: str = Field(description="What it means for this result, and what to do.")
    severity: Severity = Field(
        default_factory=lambda known: USUAL_SEVERITY.get(known.get("code", ""), "caution"),
        description="`serious`: the figure may be wrong by a third or more, or answers another "
        "question. `caution`: it is imprecise. `note`: what was done, or is usual for the method.",
    )
    subjects: list[str] = Field(
        [],
        description="The series, instruments or books that it is about; of series, the first 100.",
    )
    fact: str = Field("", description="The first part of `message`: what was found.")
    advice: str = Field("", description="The rest of `message`: what to do. It may be empty.")

    @property
    def notice(self) -> Notice:
        """The core's form of this warning, for a plan that builds on another's result."""
        return Notice(
            self.code, self.fact or self.message, self.advice, self.subjects, self.severity
        )


def warnings_of(notices: Iterable[Notice]) -> list[ResultWarning]:
    """Turns notices into a result's warnings: each once, and the most severe first."""
    ranked = ranked_by_severity(notices)
    return [
        ResultWarning(**vars(n) | {"message": n.message, "subjects": list(n.subjects)})
        for n in ranked
    ]


class Result(Output):
    """What every operation's result has."""

    observations: int = Field(description="The number of losses used; 0 where there are no data.")
    warnings: list[ResultWarning] = Field(description="Read these before using the numbers.")
    version: str = Field(__version__, description="The version of the service that computed this.")


class SeededResult(Result):
    """A result that may rest on random draws."""

    seed: int | None = Field(
        description="Send this to repeat the result. Null if none was sent or needed."
    )


class ConfidenceInterval(Output):
    """The sampling uncertainty of an estimate, in the estimate's units."""

    lower: Maybe = Field(description="The lower end; null if the sample cannot give one.")
    upper: Maybe = Field(description="The upper end; null if the sample cannot give one.")
    level: float = Field(description="The confidence level that was asked for.")
    standard_error: Maybe = Field(description="The estimate's standard error, where there is one.")
    coverage: Maybe = Field(
        description="The exact coverage of an order-statistic interval; null if it would not hold."
    )
    method: Method | None = Field(
        None,
        description="How resamples gave the ends; null if none did. A figure that cannot be "
        "studentized, such as a historical VaR, has `percentile` whichever was asked for.",
    )


def interval_of(bounds: Bounds | None) -> ConfidenceInterval | None:
    """Turns the core's bounds into a result's interval, in the same units. None stays None."""
    return None if bounds is None else ConfidenceInterval(**bounds._asdict(), method=bounds.method)
