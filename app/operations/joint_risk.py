"""The risk of a book under an allocation model: the total of its allocation, without the parts."""

from collections.abc import Sequence

import numpy as np

from app.core.books.held import JointLaw
from app.core.books.studentized import BookErrors
from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.lazy import lazy
from app.operations.allocation import AllocationPlan
from app.operations.base import Part, Plan, require_room
from app.operations.data import Book
from app.operations.estimates import present, summary_of
from app.schemas.allocation import AllocationRequest
from app.schemas.base import warnings_of
from app.schemas.risk import RiskRequest, RiskResult, RiskSettings


class JointRiskPlan(Plan[RiskResult]):
    """The plan of /v1/risk for a model with a `type`. Its chunks are those of the allocation."""

    def __init__(self, request: RiskRequest, seed: int, loaded: Book) -> None:
        super().__init__(request, seed)
        self.request, self.measures = request, request.measures()
        shared = {name: value for name, value in request if name in AllocationRequest.model_fields}
        shared |= {"include": [], "top_units": 0}
        asked = AllocationRequest.model_construct(**shared)
        self.book = AllocationPlan(asked, seed, loaded=loaded)
        self.seconds, self.chunks = self.book.seconds, self.book.chunks
        self.bytes, self.piece_bytes = self.book.bytes, self.book.piece_bytes
        self.has_fit_in_chunks = self.book.has_fit_in_chunks
        if request.interval:
            require_room(request.interval.resamples * self.measures.size, "spectra", "Use fewer.")

    def run_chunk(self, index: int) -> Part:
        if not self.request.interval:
            return self.book.run_chunk(index)
        return self.book.resampled(index, self.measures.size, self._figures)

    def _figures(self, law: JointLaw, days: Ints | None) -> Floats:
        values = law.measure(self.measures)
        if not self.book.is_studentized:
            return values
        return np.concatenate([values, self._errors.of_total(law, days, values)])

    @lazy
    def _errors(self) -> BookErrors:
        return self.book.errors(self.measures)

    def merge(self, parts: Sequence[Part]) -> RiskResult:
        book, request, measures = self.book, self.request, self.measures
        bounds, notices = book.collect(parts, self._figures, measures.pairs)
        law, losses = book.breakdown.law, book.portfolio.total
        values = law.measure(measures)
        notices += book.caveats(measures, values)
        estimates, spectral = present(request, values, bounds, None, law.total_errors(measures))
        return RiskResult(
            observations=losses.size,
            estimates=estimates,
            spectral=spectral,
            summary=summary_of(losses, book.portfolio.probabilities, notices),
            fit=None,
            joint_fit=book.describe(),
            tail_fit=None,
            settings=RiskSettings(**book.settings),
            data_used=book.loaded.data_used,
            worst=book.loaded.worst(request.worst, losses, book.over.ends),
            seed=self.seed_to_report(book.is_random),
            warnings=warnings_of(notices),
        )
