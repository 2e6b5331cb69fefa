"""Joint models of many series. A market does not know what is held in it.

To add one:

1. Write a `MarketModel` and its `MarketFit` here, and its cost in costs/markets.py.
   `MarketFit.ahead` simulates paths, if the model has dynamics.
2. Subclass `_JointModel` in schemas/allocation.py, and add it to `AnyAllocationModel`.
   `JointParameters` must declare every key that `describe` gives.
3. Add it to `MODELS` in tests/operations/test_allocation.py.

Every route for books then takes it, if its law is one of those in laws.py. A new kind of law also
needs a `Gauge`, and a branch in `gauge_of`, in `laws.scaled` and in books/implied.py.
"""
