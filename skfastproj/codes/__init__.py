"""Binary linear codes: generator matrices and their dual distance.

A generator matrix has one row for each bit of a message and one column for each
coordinate of a codeword. If a code has dual distance δ, then any δ − 1 coordinates of
a random codeword are independent, which is what lets it stand in for random signs.

Examples
--------
>>> from skfastproj import codes
>>> generator = codes.dual_bch(5, dual_distance=5)
>>> generator.shape
(10, 31)
>>> codes.dual_distance(generator)
5
"""

from ._generators import dual_bch, dual_distance, encode, hadamard, random_linear

__all__ = ["dual_bch", "dual_distance", "encode", "hadamard", "random_linear"]
