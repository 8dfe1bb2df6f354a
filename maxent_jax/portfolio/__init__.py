"""Many series at once: a copula with moving correlations, over margins that are fitted first."""
