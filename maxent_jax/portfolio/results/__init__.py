"""A fitted portfolio, with its tables, figures and saved form."""
