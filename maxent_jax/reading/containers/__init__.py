"""From any kind of file to delimited text."""
