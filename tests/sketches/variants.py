"""Every named sketch, and a projection for each option that changes the construction."""

import numpy as np

from skfastproj import (
    CodeMatrixProjection,
    FJLTProjection,
    LeanWalshProjection,
    SparseSignProjection,
    SRMProjection,
    codes,
)
from skfastproj._sketches import RECIPES, as_recipe, make_sketch

# Three unit vectors in the plane, at equal angles.
TRIANGLE = np.array([[1, -0.5, -0.5], [0, 0.75**0.5, -(0.75**0.5)]])
# Its first rows are equal in many columns, so outputs must share rows of H.
CROWDED_CODE = np.vstack(
    [np.repeat(np.eye(12, dtype=int), 25, axis=1), codes.random_linear(300, 30, random_state=0)]
)

VARIANTS = {name: name for name in RECIPES} | {
    "sparse_sign-3": SparseSignProjection(n_nonzero=3),
    "code-distance-2": CodeMatrixProjection(dual_distance=2),
    "code-distance-40": CodeMatrixProjection(dual_distance=40),
    "code-hadamard": CodeMatrixProjection(code="hadamard"),
    "code-random_linear": CodeMatrixProjection(code="random_linear"),
    "code-given": CodeMatrixProjection(code=codes.dual_bch(9)),
    "code-crowded": CodeMatrixProjection(code=CROWDED_CODE),
    "code-random": CodeMatrixProjection(codewords="random"),
    "code-hadamard-random": CodeMatrixProjection(code="hadamard", codewords="random"),
    "code-cyclic": CodeMatrixProjection(codewords="cyclic"),
    "code-hadamard-cyclic": CodeMatrixProjection(code="hadamard", codewords="cyclic"),
    "srm-dct": SRMProjection(basis="dct"),
    "srm-fft": SRMProjection(basis="fft"),
    "srm-global": SRMProjection(randomizer="global"),
    "srm-both": SRMProjection(randomizer="both"),
    "srm-dct-global": SRMProjection(basis="dct", randomizer="global"),
    "srm-bernoulli": SRMProjection(sampling="bernoulli"),
    "lean_walsh-unmixed": LeanWalshProjection(mixer=None),
    "lean_walsh-mixed": LeanWalshProjection(mixer="hadamard"),
    "lean_walsh-7x8": LeanWalshProjection(seed_matrix=("hadamard", 7, 8)),
    "lean_walsh-fourier": LeanWalshProjection(seed_matrix=("fourier", 2, 3)),
    "lean_walsh-given": LeanWalshProjection(seed_matrix=TRIANGLE),
    "lean_walsh-gaussian": LeanWalshProjection(second_stage="gaussian"),
    "lean_walsh-sparse_sign": LeanWalshProjection(second_stage=SparseSignProjection(n_nonzero=2)),
    "lean_walsh-bare": LeanWalshProjection(second_stage=None),
    "fjlt-sign": FJLTProjection(entries="sign"),
    "fjlt-unmixed": FJLTProjection(mixer=None),
    "fjlt-thin": FJLTProjection(density=0.005),
    "fjlt-thin-unmixed": FJLTProjection(density=0.02, mixer=None),
}


def recipe_of(name):
    variant = VARIANTS[name]
    return as_recipe(variant) if isinstance(variant, str) else variant._recipe()


def sketch_of(name, n_inputs, n_outputs, seed=0):
    return make_sketch(recipe_of(name), n_inputs, n_outputs, seed)


def assert_close(actual, expected):
    """Compare to rounding in the precision of `actual`."""
    assert actual.shape == expected.shape
    tolerance = 2e-5 if actual.dtype in (np.float32, np.complex64) else 1e-12
    atol = tolerance * np.abs(expected).max(initial=0)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=atol)
