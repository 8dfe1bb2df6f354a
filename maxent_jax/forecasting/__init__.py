"""Predictions from a model, on arrays."""
