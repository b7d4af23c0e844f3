"""Random numbers as pure functions of a seed and a position.

Any block of a map can thus be made on demand, on any worker, and no NumPy release can
change it. Stored models depend on every detail of this module.
"""

from .draws import Draws, as_signs
from .seeds import as_seed, derive

__all__ = ["Draws", "as_seed", "as_signs", "derive"]
