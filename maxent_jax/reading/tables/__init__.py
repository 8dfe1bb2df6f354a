"""Finding the table in a text, and what its columns hold."""
