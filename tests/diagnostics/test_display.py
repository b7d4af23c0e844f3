import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.decomposition import PCA
from sklearn.preprocessing import FunctionTransformer

from skfastproj.diagnostics import DistortionDisplay, PairwiseDistortion, pairwise_distortion

X = np.random.default_rng(0).normal(size=(30, 8))
ERRORS = PairwiseDistortion(np.array([-0.3, 0.005, 0.005, 0.3]), np.zeros((4, 2), int))


@pytest.fixture(autouse=True)
def no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def legend(display):
    return [text.get_text() for text in display.ax_.get_legend().get_texts()]


def test_the_histogram_holds_every_pair():
    display = DistortionDisplay(ERRORS, name="mine")
    assert display.plot(eps=0.1, linewidth=3) is display
    density, edges, _ = display.histogram_.get_data()
    shares = density * np.diff(edges)
    assert_allclose(shares[shares > 0], [0.25, 0.5, 0.25])
    assert_allclose(edges[[0, -1]], [-0.3, 0.3])
    assert [line.get_xdata()[0] for line in display.eps_lines_] == [-0.1, 0.1]
    assert legend(display) == ["mine (RMS 0.21, 50.0% within 0.1)"]
    assert display.histogram_.get_linewidth() == 3
    assert display.figure_ is display.ax_.figure


def test_displays_share_axes():
    pca = PCA(3).fit(X)
    first = DistortionDisplay.from_estimator(pca, X, n_pairs=50, random_state=0)
    expected = pairwise_distortion(pca, X, n_pairs=50, random_state=0)
    assert_array_equal(first.distortion.errors, expected.errors)
    assert first.eps_lines_ == []

    DistortionDisplay.from_estimator(FunctionTransformer(), X, name="exact", ax=first.ax_)
    DistortionDisplay(ERRORS, name="old").plot(first.ax_, name="new")
    DistortionDisplay(ERRORS).plot(first.ax_, label="own")
    assert legend(first)[0].startswith("PCA (RMS")
    assert legend(first)[1:] == ["exact (RMS 0)", "new (RMS 0.21)", "own"]
    assert len(plt.get_fignums()) == 1


def test_bad_input_draws_nothing():
    with pytest.raises(ValueError, match="'eps' parameter"):
        DistortionDisplay(ERRORS).plot(eps=-1)
    with pytest.raises(ValueError, match="result of pairwise_distortion"):
        DistortionDisplay(ERRORS.errors).plot()
    assert not plt.get_fignums()


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        DistortionDisplay(ERRORS).plot()


@pytest.mark.subprocess
def test_importing_leaves_matplotlib_alone():
    code = "import sys, skfastproj.diagnostics; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
