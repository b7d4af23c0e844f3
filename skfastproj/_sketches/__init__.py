"""The random linear maps, behind one interface, and the table of their names."""

import functools
from dataclasses import replace
from typing import Any, cast

from .._utils.constraints import Constraint, one_of
from .base import Recipe, Sketch, Streamable
from .code import make_code
from .entrywise import Gaussian, Rademacher
from .fjlt import make_fjlt
from .lean_walsh import make_lean_walsh
from .orthogonal import Identity
from .sparse_sign import make_sparse_sign
from .srm import make_srm

__all__ = [
    "NEEDS_ALL_ROWS",
    "RECIPES",
    "SKETCH",
    "Recipe",
    "Sketch",
    "Streamable",
    "as_recipe",
    "make_endless",
    "make_for_samples",
    "make_sketch",
    "requested_size",
]

#: What the `sketch` parameter of an estimator may name.
RECIPES: dict[str, Recipe] = {
    "sparse_sign": make_sparse_sign,
    "countsketch": functools.partial(make_sparse_sign, n_nonzero=1),
    "code": make_code,
    "srm": make_srm,
    "lean_walsh": make_lean_walsh,
    "fjlt": make_fjlt,
    "gaussian": lambda d, k, seed: Gaussian(n_inputs=d, n_outputs=k, seed=seed),
    "rademacher": lambda d, k, seed: Rademacher(n_inputs=d, n_outputs=k, seed=seed),
}

#: The constraint on such a parameter.
SKETCH = one_of(*RECIPES) | Constraint(
    "a projection from skfastproj",
    lambda value: hasattr(value, "_as_recipe") and not isinstance(value, type),
)

#: The number of rows that a stream may reach.
STREAM_CAPACITY = 1 << 40

NEEDS_ALL_ROWS = (
    "This sketch needs all the rows at once, so it cannot serve a stream or a Dask array. "
    "Use 'sparse_sign', 'countsketch', 'code', 'srm', 'gaussian' or 'rademacher', with "
    "their default options."
)


def as_recipe(sketch: Any, auto: str = "sparse_sign") -> Recipe:
    """Look up a name, or take the recipe of a projection, which stays unchanged."""
    if isinstance(sketch, str):
        return RECIPES[auto if sketch == "auto" else sketch]
    return cast(Recipe, sketch._as_recipe())


def requested_size(sketch: Any, sketch_size: int | str) -> int | None:
    """Return the size that a user set, as `sketch_size` or else on the projection."""
    for size in sketch_size, getattr(sketch, "n_components", "auto"):
        if not isinstance(size, str):
            return int(size)
    return None


def make_sketch(recipe: Recipe, n_inputs: int, n_outputs: int, seed: int) -> Sketch:
    """Follow a recipe; where it could not reduce, keep every distance instead."""
    n_inputs, n_outputs = int(n_inputs), int(n_outputs)
    if n_outputs >= n_inputs:
        return Identity(n_inputs=n_inputs, n_outputs=n_outputs, seed=seed)
    return recipe(n_inputs, n_outputs, seed)


def make_endless(recipe: Recipe, n_outputs: int, seed: int) -> Streamable | None:
    """Return a sketch for any number of samples, if the recipe has one."""
    # One more input than outputs is the least that every recipe accepts.
    sketch = recipe(int(n_outputs) + 1, int(n_outputs), seed)
    if not (isinstance(sketch, Streamable) and sketch.streams):
        return None
    return replace(sketch, capacity=STREAM_CAPACITY)


def make_for_samples(recipe: Recipe, n_samples: int, n_outputs: int, seed: int) -> Sketch:
    """Return a sketch of `n_samples` rows: the same that a stream of them would get."""
    endless = make_endless(recipe, n_outputs, seed)
    if endless is None:
        return make_sketch(recipe, n_samples, min(n_outputs, n_samples), seed)
    return endless.window(0, n_samples)
