"""Tests of residuals, of risk forecasts and of one model against another, on arrays."""
