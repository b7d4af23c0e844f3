"""The held-out errors of ridge regression for many penalties, at about the price of one fit."""

from .folds import Candidate, Fold
from .held_out import held_out
from .leave_one_out import leave_one_out
from .samples import Samples

__all__ = ["Candidate", "Fold", "Samples", "held_out", "leave_one_out"]
