"""The datasets that every key has from the start."""

from functools import cache

import numpy as np
import orjson

from app.datasets.content import Content, Draft, checked
from app.datasets.store import Stored
from app.demo.fund import fund_upload
from app.demo.samples import BUILT_IN, DEMO_DATASET, index_closes
from app.schemas.datasets import DatasetFields
from app.schemas.parsing import parse


@cache
def built_in(dataset_id: str) -> tuple[Content, Stored]:
    """Gives the content of one of `BUILT_IN`, and its record, which no database holds."""
    content = _indices() if dataset_id == DEMO_DATASET else _fund()
    # Stored datasets are numbered from 1, and the list goes by falling numbers.
    number = -BUILT_IN.index(dataset_id)
    return content, Stored.of(content, "", dataset_id, dataset_id)._replace(number=number)


def _indices() -> Content:
    dates, closes = index_closes()
    values, name = np.array(list(closes.values())), "S&P 500 and NASDAQ closes"
    return checked(Draft("prices", None, name, list(closes), values, dates))


def _fund() -> Content:
    sent = fund_upload()
    name, dates, prices = sent.pop("name"), sent.pop("dates"), sent.pop("prices")
    draft = Draft("prices", None, name, list(prices), np.array([*prices.values()], float), dates)
    return checked(draft.described_by(parse(DatasetFields, orjson.dumps(sent), None)))
