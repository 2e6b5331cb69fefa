"""The statistics: no HTTP, no I/O, no state.

A loss is positive, a series runs oldest first, and a level is a confidence level in (0, 1).
A measure that does not exist is NaN here, and comes with a notice that says why.
"""
