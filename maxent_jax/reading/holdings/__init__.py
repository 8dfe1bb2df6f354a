"""Reading what is held: a portfolio's weights, and a book's positions."""
