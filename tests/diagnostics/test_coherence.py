import numpy as np
import pandas as pd
import pytest
from scipy import linalg, sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, Normalizer
from sklearn.random_projection import GaussianRandomProjection, SparseRandomProjection

from skfastproj import CodeMatrixProjection, LeanWalshProjection
from skfastproj.diagnostics import _coherence, _maps, coherence

from .matrices import KINDS, dense, lean_walsh, unit_columns

X = np.random.default_rng(0).normal(size=(40, 64))


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(_coherence, "_TILE", 24)
    monkeypatch.setattr(_maps, "BLOCK_ENTRIES", 500)


def brute_force(A):
    columns = [a / linalg.norm(a) for a in dense(A).T if a.any()]
    return max(abs(np.vdot(a, b)) for i, a in enumerate(columns) for b in columns[:i])


@pytest.mark.parametrize("kind", KINDS)
def test_equals_brute_force(kind):
    A = unit_columns(20, 50, kind)
    assert coherence(A) == pytest.approx(brute_force(A))
    assert coherence(aslinearoperator(A)) == pytest.approx(brute_force(A))


@pytest.mark.parametrize("pair", [(0, 1), (0, 49), (23, 24), (48, 49)])
def test_finds_the_one_parallel_pair(pair):
    A = np.eye(50)
    A[:, pair[1]] = -3 * A[:, pair[0]]
    assert coherence(A) == coherence(sparse.coo_matrix(A)) == 1


def test_known_values():
    assert coherence(linalg.hadamard(32)) == pytest.approx(0, abs=1e-15)
    assert coherence(lean_walsh(3)) == pytest.approx(1 / 3)
    assert coherence(linalg.dft(7)[1:]) == pytest.approx(1 / 6)
    bare = LeanWalshProjection(second_stage=None, random_state=0).fit(X)
    assert coherence(bare) == pytest.approx(bare.coherence_)


@pytest.mark.parametrize("convert", [np.asarray, sparse.csc_array])
def test_the_scale_of_a_column_does_not_matter(convert):
    A = unit_columns(20, 50)
    scaled = np.column_stack([A * np.logspace(-200, 200, 50), np.zeros(20)])
    assert coherence(convert(scaled)) == pytest.approx(brute_force(A))


@pytest.mark.parametrize(
    "kind", [CodeMatrixProjection, GaussianRandomProjection, SparseRandomProjection, PCA]
)
def test_transformers_stand_for_their_matrix(kind):
    transformer = kind(30, random_state=0).fit(X)
    assert coherence(transformer) == pytest.approx(brute_force(transformer.components_))


@pytest.mark.filterwarnings("error")
def test_the_map_is_what_transform_does():
    frame = pd.DataFrame(X + 5).add_prefix("x")
    pipeline = make_pipeline(PCA(10, whiten=True)).fit(frame)
    whitened = pipeline[0].components_ / np.sqrt(pipeline[0].explained_variance_)[:, None]
    assert coherence(pipeline) == pytest.approx(brute_force(whitened))


@pytest.mark.parametrize(
    ("A", "error", "message"),
    [
        ([[1, 0], [2, 0]], ValueError, "two nonzero columns"),
        ([1, 2, 3], ValueError, "Expected 2D"),
        ([[1, complex(0, np.nan)]], ValueError, "A contains NaN"),
        (Normalizer().fit(X), ValueError, "not a linear"),
        (FunctionTransformer(), ValueError, "no n_features_in_"),
        (CodeMatrixProjection(5), NotFittedError, "not fitted"),
        (aslinearoperator(sparse.eye(10**6)), MemoryError, "1,000,000 × 1,000,000 map"),
    ],
)
def test_bad_input(A, error, message):
    with pytest.raises(error, match=message):
        coherence(A)
