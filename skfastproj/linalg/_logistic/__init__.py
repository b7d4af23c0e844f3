"""Logistic regression by Newton's method, with preconditioned conjugate gradients for its steps."""

from .fit import Fit, Options, solve

__all__ = ["Fit", "Options", "solve"]
