"""Portfolios: margins joined by a copula whose correlations move."""
