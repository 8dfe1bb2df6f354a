"""The built-in means beyond ARMA. Each declares itself with `register`."""
