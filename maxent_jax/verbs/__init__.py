"""What users call, in pandas."""
