"""Newton's method under constraints, and the search for the best maximum."""
