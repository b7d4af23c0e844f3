"""Distortion of distances, beside a Gaussian map's."""

import numpy as np
import pytest
from PIL import Image
from scipy import sparse
from sklearn.datasets import load_digits

from . import PROJECTIONS

N_SEEDS = 20


def faces(request):
    paths = sorted(request.getfixturevalue("data_folder").glob("att_faces/s*/[12].pgm"))
    return np.array([np.ravel(Image.open(path)) for path in paths], float), [256, 300]


def word_counts(request):
    X = sparse.load_npz(request.getfixturevalue("data_folder") / "bbc_counts.npz")
    return X.tocsr()[::28].toarray().astype(float), [256, 300]


def digits(request):
    return load_digits().data[:150], [16, 21]


def one_hot(request):
    return np.eye(300, 2000), [128, 150]


def squared_distances(X):
    gram = X @ X.T
    squares = gram.diagonal()[:, None] + gram.diagonal() - 2 * gram
    return squares[np.triu_indices(len(X), 1)]


@pytest.mark.parametrize("data", [faces, word_counts, digits, one_hot])
@pytest.mark.parametrize("kind", PROJECTIONS)
def test_error_is_no_more_than_a_gaussian_maps(kind, data, request):
    X, sizes = data(request)
    before = squared_distances(X)
    for k in sizes:
        images = (kind(k, random_state=seed).fit_transform(X) for seed in range(N_SEEDS))
        errors = [squared_distances(Z)[before > 0] / before[before > 0] - 1 for Z in images]
        # Under a Gaussian map each ratio is χ²(k) / k, whatever the data.
        assert np.sqrt(np.mean(np.square(errors))) <= 1.1 * np.sqrt(2 / k)
