"""What the core says when it cannot answer."""

from collections.abc import Mapping


class RiskError(Exception):
    """The core's refusal to compute. Its `message` says what is wrong and what to change.

    `field` is the request's field at fault, or None for the data as a whole. A refusal that asks a
    question has `choices`: the likely values of `field`, each with its label.
    """

    code = "invalid_input"

    def __init__(
        self, message: str, field: str | None = None, choices: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(message)
        self.message = message
        self.field = field
        self.choices = choices or {}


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
