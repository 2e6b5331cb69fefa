"""Euler allocation: a unit's contribution is its position times the total's slope in it."""
