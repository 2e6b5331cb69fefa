"""Filters: loss = mean + volatility * residual, with tomorrow's mean and volatility known today."""
