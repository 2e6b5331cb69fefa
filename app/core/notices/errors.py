"""What the core says when it cannot answer."""

from collections.abc import Mapping, Sequence


class Answer:
    """One way on from a refusal: its `label`, and the form fields that take it.

    Each field replaces what was sent under its name. A list is a repeated field, and an empty one
    takes the field away: `Answer("100 barrels", kind="rates", quantities="100", positions=[])`.
    """

    def __init__(self, label: str, /, **fields: str | Sequence[str]) -> None:
        self.label = label
        self.fields = {
            name: [texts] if isinstance(texts, str) else list(texts)
            for name, texts in fields.items()
        }

    def value_of(self, field: str | None) -> str:
        """What it sends in `field`, as one text. Empty if it answers through other fields."""
        return ",".join(self.fields.get(field or "", ()))


class RiskError(Exception):
    """The core's refusal to compute. Its `message` says what is wrong and what to change.

    `field` is the request's field at fault, or None for the data as a whole. A refusal that asks a
    question has `answers`, likeliest first. Where each only sets `field`, they can be given as a
    mapping from its value to the label, which is also what the attribute `choices` holds.
    """

    code = "invalid_input"

    def __init__(
        self,
        message: str,
        field: str | None = None,
        choices: Mapping[str, str] | Sequence[Answer] | None = None,
    ) -> None:
        super().__init__(message)
        self.message = message
        self.field = field
        if isinstance(choices, Mapping):
            choices = [Answer(label, **{field or "": value}) for value, label in choices.items()]
        self.answers = list(choices or ())
        self.choices = {
            answer.value_of(field): answer.label
            for answer in self.answers
            if (field or "") in answer.fields
        }


class TooFewObservationsError(RiskError):
    """A refusal because the series is too short for what was asked."""

    code = "too_few_observations"


class ConstantSeriesError(RiskError):
    """A refusal because the losses do not vary, so that no model can be fitted."""

    code = "constant_series"


class FitError(RiskError):
    """A refusal because the model could not be fitted to these data."""

    code = "fit_failed"


class CombinationError(RiskError):
    """A refusal of choices that are valid alone, but do not work together."""

    code = "unsupported_combination"


class MagnitudeError(RiskError):
    """A refusal of an input or a result that is too large or small for floating point."""

    code = "out_of_range"


class LimitError(RiskError):
    """A refusal of a request that is larger than a limit on size or work allows."""

    code = "limit_exceeded"
