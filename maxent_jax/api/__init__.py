"""The functions that users call on one series, or on each of many."""
