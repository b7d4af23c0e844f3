"""The counter-based hash behind every random choice.

This is the output function of SplitMix64 (Steele, Lea and Flood, "Fast splittable
pseudorandom number generators"). Stored models depend on its exact values.
"""

from typing import Any

import numpy as np

from .._runtime.jit import inlined

_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MULTIPLIER = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MULTIPLIER = np.uint64(0x94D049BB133111EB)


def hash_counters(key: np.uint64, counters: Any) -> Any:
    """Map uint64 counters to random words; for one key, no two to the same word."""
    z = key + counters * _GOLDEN_GAMMA
    z = (z ^ (z >> np.uint64(30))) * _FIRST_MULTIPLIER
    z = (z ^ (z >> np.uint64(27))) * _SECOND_MULTIPLIER
    return z ^ (z >> np.uint64(31))


#: The same function, for one counter inside a kernel.
hash_counter = inlined(hash_counters)
