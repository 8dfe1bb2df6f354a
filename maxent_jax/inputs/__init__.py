"""From what the user passes to checked arrays on an index."""
