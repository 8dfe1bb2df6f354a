"""Measuring long memory, and calibrating a process to it, on arrays."""
