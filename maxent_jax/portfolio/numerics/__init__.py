"""Correlations, copulas and joint draws, on arrays."""
