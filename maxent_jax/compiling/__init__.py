"""Compiled programs: their cache, padding, derivatives on jets, and what steers XLA."""
