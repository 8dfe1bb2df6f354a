"""Reading market files as they were downloaded."""
