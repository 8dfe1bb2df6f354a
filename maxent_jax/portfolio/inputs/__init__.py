"""A panel's dates and weights."""
