"""A fitted model on a series: its numbers, tables, plots and file."""
