"""Judging forecasts by what happened. A violation is a loss strictly above its VaR."""
