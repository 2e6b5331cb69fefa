"""Roughly how many seconds work takes on one core, from its sizes alone.

The formulas were fitted to timings, and are good to a factor of about two. They decide which calls
must be jobs, and how work is cut into chunks. Do not edit a released formula's numbers: `frozen.py`
says why, and how to record a change of speed.
"""
