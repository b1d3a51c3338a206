"""Retraining on a rolling window, into a registry whose serving model is always a good one."""
