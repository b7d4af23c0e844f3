"""Store small fitted models, and their outputs, for every later release to load.

    python scripts/store_models.py

Run this once for each release. It writes ``tests/production/stored/<version>.npz``,
which must never change once that version is published.
"""

import argparse
import contextlib
import pickle
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from sklearn.base import clone, is_classifier

import skfastproj as sfp
from skfastproj.diagnostics import SignedMatrixProjection

FOLDER = Path(__file__).resolve().parents[1] / "tests" / "production" / "stored"
N_SAMPLES, N_FEATURES, N_STREAMED = 120, 40, 90
# The last that NumPy 1.26 can read from NumPy 2.
PROTOCOL = 4

#: Between them, these and `STREAMS` hold every kind of record; a test checks that.
MODELS = {
    "code": sfp.CodeMatrixProjection(7),
    "code-cyclic": sfp.CodeMatrixProjection(7, code="hadamard", codewords="cyclic"),
    "code-random": sfp.CodeMatrixProjection(7, code="random_linear", codewords="random"),
    "code-given": sfp.CodeMatrixProjection(7, code=sfp.codes.dual_bch(4)),
    "fjlt": sfp.FJLTProjection(7),
    "identity": sfp.FJLTProjection(N_FEATURES),
    "lean_walsh": sfp.LeanWalshProjection(7),
    "lean_walsh-fourier": sfp.LeanWalshProjection(
        7, seed_matrix=("fourier", 2, 3), mixer="hadamard", second_stage="gaussian"
    ),
    "signed_matrix": SignedMatrixProjection(np.tile(np.eye(8), 5)),
    "sparse_sign": sfp.SparseSignProjection(7, n_nonzero=3),
    "srm": sfp.SRMProjection(7),
    "srm-dct": sfp.SRMProjection(7, basis="dct", randomizer="both"),
    "pca": sfp.SketchedPCA(3, whiten=True, sketch=sfp.SRMProjection()),
    "pca-clipped": sfp.SketchedPCA(3, scale=True, max_value=2),
    "truncated_svd": sfp.SketchedTruncatedSVD(3),
    "linear_regression": sfp.SketchedLinearRegression(),
    "ridge": sfp.SketchedRidge(),
    "ridge_cv": sfp.SketchedRidgeCV(),
    "ridge_classifier": sfp.SketchedRidgeClassifier(),
    "ridge_classifier_cv": sfp.SketchedRidgeClassifierCV(cv=3),
    "logistic_regression": sfp.SketchedLogisticRegression(),
}
STREAMS = {
    "pca-stream": sfp.SketchedPCA(3, sketch_size=16),
    "truncated_svd-stream": sfp.SketchedTruncatedSVD(3),
    "linear_regression-stream": sfp.SketchedLinearRegression(sketch_size=60),
    "ridge-stream": sfp.SketchedRidge(sketch="rademacher", sketch_size=60),
    "pca-scaled-stream": sfp.SketchedPCA(3, scale=True),
    "incremental_pca-stream": sfp.SketchedIncrementalPCA(3),
    "pca-wide-stream": sfp.SketchedPCA(3),
    "ridge-exact-stream": sfp.SketchedRidge(),
    "ridge-triangle-stream": sfp.SketchedRidge(),
    "ridge_classifier-stream": sfp.SketchedRidgeClassifier(),
}
#: Limits to move, so that such small data takes every form of summary.
LIMITS = {
    "pca-wide-stream": ("_svd.streams", {"_EXACT_FEATURES": 0, "_EXACT_FEATURES_PER_DIRECTION": 0}),
    "ridge-exact-stream": ("_lstsq.summaries", {"_MAX_LOSS": 1e4}),
    "ridge-triangle-stream": ("_lstsq.summaries", {"_MAX_LOSS": 1}),
}


def results(model: Any, X: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the model's public numeric attributes, and its methods' outputs on a few rows."""
    for name in sorted({*dir(model), *model._costly_attributes}):
        if name.endswith("_") and not name.startswith("_") and hasattr(model, name):
            value = np.asarray(getattr(model, name))
            if value.dtype.kind in "if":
                yield name, value
    for method in "predict", "predict_proba", "decision_function", "transform", "score_samples":
        if hasattr(model, method):
            yield method, getattr(model, method)(X[:4])


def entries() -> Iterator[tuple[str, np.ndarray]]:
    """Yield the data, then ``model/pickle`` and ``model/result`` for each model."""
    rng = np.random.default_rng(0)
    signal = rng.normal(size=(N_SAMPLES, 3)) * [9, 6, 4] @ rng.normal(size=(3, N_FEATURES))
    X = np.round(signal + rng.normal(size=signal.shape))
    y = X[:, :4].sum(axis=1) + rng.integers(-3, 4, N_SAMPLES)
    labels = np.digitize(y, np.quantile(y, [0.3, 0.6]))
    yield from {"X": X[N_STREAMED:], "y": y[N_STREAMED:], "labels": labels[N_STREAMED:]}.items()

    for name, model in (MODELS | STREAMS).items():
        model = clone(model).set_params(random_state=0)
        targets = labels if is_classifier(model) else y
        classes = [np.unique(labels)] * (is_classifier(model) and name in STREAMS)
        with contextlib.ExitStack() as stack:
            if name in LIMITS:
                module, limits = LIMITS[name]
                stack.enter_context(mock.patch.multiple(f"skfastproj.linalg.{module}", **limits))
            fit = model.partial_fit if name in STREAMS else model.fit
            fit(X[:N_STREAMED], targets[:N_STREAMED], *classes)
        yield f"{name}/pickle", np.frombuffer(pickle.dumps(model, PROTOCOL), np.uint8)
        for result, value in results(model, X[N_STREAMED:]):
            yield f"{name}/{result}", value
        if name in STREAMS:
            model.partial_fit(X[N_STREAMED:], targets[N_STREAMED:])
            yield f"{name}/resumed", model.coef_ if hasattr(model, "coef_") else model.components_


def main() -> None:
    """Write this version's file."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--overwrite", action="store_true", help="for an unpublished version")
    path = FOLDER / f"{sfp.__version__}.npz"
    if not parser.parse_args().overwrite and path.exists():
        parser.error(f"{path.name} exists; if that version is unpublished, pass --overwrite")
    FOLDER.mkdir(exist_ok=True)
    np.savez_compressed(path, **dict(entries()))
    print(f"Wrote {path} ({path.stat().st_size / 1e3:.0f} kB)")


if __name__ == "__main__":
    main()
