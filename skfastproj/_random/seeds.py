"""From a user's `random_state` to one integer, and from that to independent ones."""

import hashlib
import numbers

import numpy as np
from sklearn.utils import check_random_state

from .._utils.typing import RandomStateLike


def as_seed(random_state: RandomStateLike) -> int:
    """Return an integer as it is, and draw one from any other source."""
    if isinstance(random_state, numbers.Integral):
        return int(random_state)
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**63))
    return int(check_random_state(random_state).randint(2**63, dtype=np.int64))


def derive(seed: int, purpose: str) -> int:
    """Return a seed that is independent of `seed` and of those for other purposes."""
    digest = hashlib.blake2b(f"{seed}/{purpose}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little")
