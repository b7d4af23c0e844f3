"""The times from which the automatic solvers choose, beside measured ones."""

import functools

import numpy as np
from scipy import linalg, sparse

from skfastproj._matrices import costs, local_matrix

from .harness import Table, duration, shape, timed


def operations() -> None:
    """Time each operation that the model prices."""
    table = Table("Cost model", "operation", "modelled", "measured", "measured / modelled")

    def row(label: str, modelled: float, *job: object, **options: object) -> None:
        seconds = timed(functools.partial(*job, **options)).seconds
        table.row(label, duration(modelled), duration(seconds), f"{seconds / modelled:.1f}")

    rng = np.random.default_rng(0)
    for X in [
        rng.standard_normal((100_000, 300)),
        rng.standard_normal((10_000, 2000), "float32"),
        sparse.random_array((100_000, 2000), density=0.01, format="csr", rng=rng),
    ]:
        A = local_matrix(X)
        A, dtype = A.centred(A.moments()), X.dtype
        for width in 1, 8, 32:
            V, label = np.ones((X.shape[1], width)), f"{shape(X)}, pass with {width}"
            row(label, A.pass_seconds(width, dtype), A.normal_product, V, dtype=dtype)
        row(f"{shape(X)}, Gram matrix", A.gram_seconds(dtype), A.gram, dtype=dtype)
    for order in 300, 2000:
        gram = np.cov(rng.standard_normal((order, 2 * order)))
        few = {"subset_by_index": (order - 20, order - 1)}
        row(f"order {order}, Cholesky", costs.cholesky_seconds(order), linalg.lapack.dpstrf, gram)
        for is_all, name in (True, "all"), (False, "20"):
            label, modelled = f"order {order}, {name} eigenpairs", costs.eigh_seconds
            options = {"driver": "evd"} if is_all else few
            row(label, modelled(order, all_vectors=is_all), linalg.eigh, gram, **options)


JOBS = [operations]
