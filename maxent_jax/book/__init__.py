"""A book of positions in money, as exposures to the factors of a portfolio."""
