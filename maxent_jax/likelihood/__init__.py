"""The two accelerators of `model/likelihood.py`, which give its gradient and Hessian quickly."""
