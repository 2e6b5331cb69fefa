"""What can be held, and what it is worth at any levels of the risk factors.

To add a type, subclass `Instrument` as a frozen dataclass, like those in linear.py. `needs` lists
its risk factors, and `value` gives one unit's value in each scenario of a `State`. Override `price`
if a position in it is not its value. Give it a schema in schemas/instruments.py and add that to
`AnyInstrument`, so that every route and dataset takes it. Test it against an independent pricer.
"""
