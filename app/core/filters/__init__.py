"""Filters: loss = mean + volatility * residual, with tomorrow's mean and volatility known today.

To add a variance family:

1. Subclass `Garch` in families.py, and add it to `NAMED`. Name it in `Process` (fitted.py) and in
   the schema `GarchFilter`.
2. Number it in `Family`, and in the constants that are unpacked from that. Compiled code cannot
   call the class, so give its recursion a branch in likelihood/total.py, for fits, and in
   dynamics.py, for forecasts. Both take any other family for a power recursion with one state.
3. Give a new parameter a place in `Layout`, `Dynamics`, parameters.py, inference.py and the schema
   `FilterParameters`.

A new kind of fit should offer `FilterFit.save` and `Filter.restore`, or the `filtered` market
searches again whenever it needs one.
"""
