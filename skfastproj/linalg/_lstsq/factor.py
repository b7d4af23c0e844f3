"""Triangular factors that precondition a tall matrix T and decide its rank.

A direction is null when T takes it to less than the rounding errors of the columns
that it combines. No choice of units changes that.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from ..._matrices.base import stacked_factor
from ..._utils.typing import Array
from .._eigen import gaussian_rows
from .problem import EPS, System, column_norms, ratio

#: A Gram matrix serves while a step with its factor gains at least this much.
MAX_GRAM_CONTRACTION = 0.02
# Smaller pivots of a Gram matrix with a unit diagonal may be all rounding error.
_MIN_GRAM_PIVOT = 1e-11
# Sketches distort norms, so a null vector may be this many times its noise.
_NULL_SLACK = 3
# Pivoting would keep the terms of a dependency near 1; larger ones cost as many digits.
_MAX_COMBINATION = 100
_N_PROBES = 8
_MAX_POLISHED_NULLS = 64


@dataclass(frozen=True)
class Factor:
    """``T[:, kept] ≈ Q R``; the other columns are ``T[:, kept] @ combinations``."""

    R: Array
    inverse: Array
    kept: Array
    combinations: Array
    norms: Array
    #: The error in each column, below which it counts as zero.
    noise: Array
    #: Whether R came from a Gram matrix, which squares the effect of rounding.
    is_squared: bool

    @property
    def dropped(self) -> Array:
        """The columns that depend on the others."""
        return np.setdiff1d(np.arange(len(self.norms)), self.kept)

    @functools.cached_property
    def condition(self) -> float:
        """The Frobenius norm of the inverse, for columns of unit norm."""
        return float(np.linalg.norm(column_norms(self.inverse.T) * self.norms[self.kept]))

    @property
    def inverse_norm(self) -> float:
        """The Frobenius norm of the inverse."""
        return float(np.linalg.norm(self.inverse))

    @property
    def contraction(self) -> float:
        """The share of its error that rounding leaves after a step with an exact factor."""
        return 4 * EPS * self.condition ** (2 if self.is_squared else 1)

    def expand(self, Z: Array) -> Array:
        """Return ``N Z``, where N is such that ``T N`` has orthonormal columns."""
        out = np.zeros((len(self.norms), Z.shape[1]))
        out[self.kept] = _triangular_product(self.inverse, Z, transposed=False)
        return out

    def reduce(self, G: Array) -> Array:
        """Return ``Nᵀ G``."""
        return _triangular_product(self.inverse, G[self.kept], transposed=True)

    def weakest(self) -> "Factor":
        """Return the factor for the least penalty, which is the only one."""
        return self

    def summary(self) -> Array:
        """Return a small matrix with the same Gram matrix as T."""
        out = np.empty((len(self.kept), len(self.norms)))
        out[:, self.kept], out[:, self.dropped] = self.R, self.R @ self.combinations
        return out

    def null_basis(self) -> Array:
        """Return a null vector for each dropped column, free of entries that are noise.

        In a column with tiny units, such an entry would dominate the minimum norm.
        """
        C, dropped = self.combinations, self.dropped
        noise = np.hypot(column_norms(C * self.noise[self.kept, None]), self.noise[dropped])
        is_noise = np.abs(C) <= np.outer(column_norms(self.inverse.T), noise)
        is_noise &= column_norms(self.R @ (C * is_noise)) <= _NULL_SLACK * noise
        basis = np.zeros((len(self.norms), len(dropped)))
        basis[self.kept], basis[dropped, np.arange(len(dropped))] = -C * ~is_noise, 1
        return basis


def factor_gram(gram: Array, system: System) -> Factor | None:
    """Return the Cholesky factor, or None if squaring has lost too much. Overwrites `gram`."""
    gram[np.diag_indices_from(gram)] += system.ridge**2
    norms = np.sqrt(np.maximum(np.diag(gram), 0))
    noise = system.noise + system.rounding * norms
    scale = ratio(norms > noise, norms)
    gram *= scale
    gram *= scale[:, None]

    for pivoting in [False, True] if scale.all() else [True]:
        if pivoting:
            R, order, rank, _ = lapack.dpstrf(gram.T, tol=_MIN_GRAM_PIVOT)
            R, order = np.triu(R[:rank]), order - 1
        else:
            (R, failure), order = lapack.dpotrf(gram.T), np.arange(len(gram))
            if failure or np.diag(R).min() ** 2 < _MIN_GRAM_PIVOT:
                continue
        R *= norms[order]
        factor = _from_trapezoid(R, order, norms, noise, is_squared=True)
        if factor.contraction <= MAX_GRAM_CONTRACTION and _is_above_noise(factor):
            return factor
    return None


def factor_triangle(R: Array, system: System) -> Factor:
    """Return the factor of a matrix, given the R of its Householder factorisation."""
    if system.ridge.any():
        R = stacked_factor(R, np.diag(system.ridge))
    norms = column_norms(R)
    noise = system.noise + system.rounding * norms
    # Pivoting is slow, and needless if any dependent columns come last, as in a square matrix.
    rank = int(np.argmin(np.append(np.abs(np.diag(R)) > noise[: len(R)], False)))
    if np.all(column_norms(R[rank:, rank:]) <= noise[rank:]):
        factor = _from_trapezoid(R[:rank], np.arange(len(norms)), norms, noise, is_squared=False)
        sizes = np.abs(factor.combinations) * norms[:rank, None]
        if _is_above_noise(factor) and np.all(sizes <= _MAX_COMBINATION * norms[rank:]):
            return factor
    R, order = linalg.qr(R * ratio(norms > noise, noise), mode="r", pivoting=True)
    # A pivot is the image of a combination of columns, whose noise adds up.
    n_candidates = int(np.sum(np.abs(np.diag(R)) > 1))
    is_signal = column_norms(_inverse(R[:n_candidates, :n_candidates])) < 1
    rank = int(np.argmin(np.append(is_signal, False)))
    return _from_trapezoid(R[:rank] * noise[order], order, norms, noise, is_squared=False)


def confirmed(factor: Factor | None, system: System, seed: int) -> Factor | None:
    """Return a factor if the directions that it dropped are null in T itself."""
    if factor is None:
        return None
    dropped, n_dropped = factor.dropped, len(factor.dropped)
    if not n_dropped:
        return factor
    is_few = n_dropped <= (_MAX_POLISHED_NULLS if factor.is_squared else _N_PROBES)
    mixture = np.eye(n_dropped) if is_few else gaussian_rows(seed, n_dropped, _N_PROBES)
    noise = np.where(factor.noise > 0, factor.noise, 1)[dropped, None]
    for _ in range(3 if is_few and factor.is_squared else 1):
        probes = np.zeros((len(factor.norms), mixture.shape[1]))
        probes[dropped] = mixture / noise
        probes[factor.kept] = -factor.combinations @ probes[dropped]
        gradients, images = system.T.normal_product(probes)
        if is_few and factor.is_squared:
            # Squaring cost the combinations digits, which a step against T restores.
            step = factor.inverse @ factor.reduce(gradients + system.ridge[:, None] ** 2 * probes)
            factor = replace(factor, combinations=factor.combinations + step * noise.T)
        images = np.hypot(images, column_norms(probes * system.ridge[:, None]))
        if np.all(images <= _NULL_SLACK * column_norms(probes * factor.noise[:, None])):
            return factor
    return None


def _from_trapezoid(R: Array, order: Array, norms: Array, noise: Array, is_squared: bool) -> Factor:
    rank = len(R)
    triangle, rest = R[:, :rank], R[:, rank:][:, np.argsort(order[rank:])]
    combinations = linalg.solve_triangular(triangle, rest) if rest.size else rest
    return Factor(
        triangle, _inverse(triangle), order[:rank], combinations, norms, noise, is_squared
    )


def _inverse(R: Array) -> Array:
    return np.asarray(lapack.dtrtri(R)[0]) if R.size else R


def _triangular_product(R: Array, Z: Array, *, transposed: bool) -> Array:
    if Z.shape[1] == 1 and R.size:  # This reads only half of R.
        return np.asarray(blas.dtrmv(R, Z[:, 0], trans=transposed)[:, None])
    return np.asarray((R.T if transposed else R) @ Z)


def _is_above_noise(factor: Factor) -> bool:
    return bool(np.linalg.norm(column_norms(factor.inverse.T) * factor.noise[factor.kept]) < 1)
