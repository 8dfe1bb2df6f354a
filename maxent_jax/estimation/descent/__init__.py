"""Fitting by any optax optimiser."""
