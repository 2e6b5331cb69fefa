"""Reads holdings as POST /v1/holdings does, and answers its questions as the page would."""

import pytest

from app.report.holdings_file import show_holdings
from app.schemas.base import Limits
from app.schemas.holdings import HoldingsRequest
from app.schemas.problems import Refusal
from app.schemas.report import from_form

LIMITS = Limits(10**6, 1_000)


def read(held, prices=None, **fields):
    held, prices = (file.encode() if isinstance(file, str) else file for file in (held, prices))
    lists = {name: [texts] if isinstance(texts, str) else texts for name, texts in fields.items()}
    form = [(name, text) for name, texts in lists.items() for text in texts]
    return show_holdings(held, from_form(HoldingsRequest, form), LIMITS, prices)


def question(held, prices=None, **fields):
    with pytest.raises(Refusal) as caught:
        read(held, prices, **fields)
    return caught.value.errors[0]


def answered(label, held, prices=None, **fields):
    asked = question(held, prices, **fields)
    chosen = [choice for choice in asked.choices if choice.label.startswith(label)]
    assert chosen, asked
    return read(held, prices, **fields | chosen[0].fields)


def last_prices(prices):
    return {
        name: column[-1] for name, column in HoldingsRequest().read(prices, LIMITS).columns.items()
    }
