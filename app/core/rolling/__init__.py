"""Forecasts through history, each from the losses before it and nothing else."""
