"""Scenarios with probabilities: their risk, views on them, and the best weights."""
