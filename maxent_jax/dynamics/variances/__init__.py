"""The built-in variance models, one family a file. Every file here is registered by itself."""
