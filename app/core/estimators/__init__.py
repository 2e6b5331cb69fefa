"""Estimators: from a sample of losses, or of a filter's residuals, to risk measures."""
