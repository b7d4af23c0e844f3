"""Every example runs at its small size, and shows what it says that it shows."""

import inspect
import runpy
import shutil
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse

EXAMPLES = Path(__file__).parents[1] / "examples"
NAMES = sorted(path.stem for path in EXAMPLES.glob("[!_]*.py"))

# The mean of ‖A − QQᵀA‖₂ over 25 trials with the dual BCH, Gaussian and SRFT sketches,
# from the replication at github.com/jamesfolberth/fast_methods_big_data_project.
REPLICATION = {
    "lpi_ceria3d": [16.60, 16.96, 16.75],
    "S80PI_n1": [3.804, 3.787, 3.793],
    "delaunay_n12": [6.359, 6.361, 6.361],
}


@pytest.fixture(autouse=True)
def as_scripts(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    plt.switch_backend("agg")


def load(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


def run_script(path, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [str(path), *map(str, arguments)])
    runpy.run_path(str(path), run_name="__main__")


def check_choose_alpha(results):
    alpha, peers_alpha, left_out, on_test = results
    assert alpha == peers_alpha
    assert left_out.min() < 0.9 * min(left_out[0], left_out[-1])
    assert on_test[left_out.argmin()] < 1.05 * on_test.min()


def check_dask_array(errors):
    assert errors["Squared norms"] < 0.15
    assert errors["Variances"] < 0.1
    assert errors["Coefficients"] < 1e-10


def check_decimated_identity(results):
    hadamard, code = results["Subsampled Hadamard"][0], results["Dual BCH code"][0]
    assert any(trial.rank < trial.dimension for trial in hadamard)
    assert all(trial.rank == trial.dimension for trial in code)


def check_eigenfaces(errors):
    exact = errors["Exact PCA"]
    assert exact[-1] < exact[0] < 50
    assert_allclose(errors["Krylov"], exact, atol=2)
    assert all(table.max() < 60 for table in errors.values())


def check_grid_search(errors):
    for small, large in errors.values():
        assert 0.95 < large < 1.3 < small


def check_image_distortion(curves):
    for name, curve in curves.items():
        assert curve[0] > curve[1] > curve[2]
        assert name == "PCA" or curve[2] < 1.6 * curves["Gaussian"][2]


def check_lean_walsh(results):
    bare, *mixed = results["errors"].values()
    assert bare[1] > 2 * bare[-1]
    assert all(errors[1] < bare[1] / 2 for errors in mixed)
    assert np.all(np.diff(results["pseudonorm"]) < 0)
    assert np.all(results["pseudonorm"] <= results["bound"] + 1e-9)


def check_low_rank(errors):
    assert_allclose(list(errors["S80PI_n1"].values())[:3], REPLICATION["S80PI_n1"], rtol=0.05)


def check_memory_map(results):
    assert 0.9 < results["explained"] < 1
    assert 0.95 < results["r2"] < 1


def check_nearest_neighbors(recalls):
    (coarse, _), (fine, checked) = recalls.values()
    assert coarse < fine < checked
    assert checked > 0.98


def check_quickstart(results):
    for name in "CodeMatrixProjection", "SRMProjection", "LeanWalshProjection":
        assert 0 < results[name].error < 1.3 * results["GaussianRandomProjection"].error
    assert results["SketchedPCA"].error < 1e-3
    least = results["LinearRegression"].error
    assert results["SketchedLinearRegression"].error == pytest.approx(least, rel=1e-10)
    assert results["SketchedRidgeCV"].error == pytest.approx(results["RidgeCV"].error, rel=1e-8)
    assert results["SketchedLogisticRegression"].error < results["LogisticRegression"].error


def check_single_cell(shares):
    gaps = shares[:-1] / shares[1:]
    assert gaps[3] > 1.5 > gaps[4:].max()  # Five types of cell span four directions.


def check_sparse_text(results):
    for name in "SparseSignProjection", "CodeMatrixProjection":
        accuracy, distortion = results[name]
        assert accuracy > 0.6  # Guessing gives 0.2.
        assert 0 < distortion.rms < 1.2 * np.sqrt(2 / 256)


def check_stream(table):
    _, residuals, variance_errors, megabytes = table.T
    assert residuals.max() < 0.12
    assert variance_errors[-1] < 0.1
    assert megabytes[-1] < 1.01 * megabytes[0]


@pytest.mark.parametrize("name", NAMES)
def test_example(name, request, tmp_path, capsys):
    check, main, options = globals()[f"check_{name}"], load(name)["main"], {}
    accepted = inspect.signature(main).parameters
    if "data" in accepted:
        options["data"] = request.getfixturevalue("data_folder")
    if "output" in accepted:
        options["output"] = tmp_path
    check(main(small=True, **options))
    assert capsys.readouterr().out
    assert (tmp_path / f"{name}.png").exists() == ("output" in accepted)
    assert not plt.get_fignums()


@pytest.mark.parametrize("name", REPLICATION)
def test_algorithm_1_matches_the_replication(name, data_folder):
    example = load("low_rank")
    errors = example["mean_errors"](example["load"](data_folder, name), example["SIZES"][name], 5)
    found = [errors[sketch] for sketch in ("Dual BCH", "Gaussian", "SRFT")]
    assert_allclose(found, REPLICATION[name], rtol=0.05)


def test_the_measures_of_the_low_rank_example():
    example, rng = load("low_rank"), np.random.default_rng(0)
    A = rng.normal(size=(60, 40)) * (rng.random((60, 40)) < 0.04)
    Q = linalg.orth(A @ rng.normal(size=(40, 5)))
    error = example["error"](sparse.csr_array(A), Q)
    assert error == pytest.approx(linalg.norm(A - Q @ Q.T @ A, 2), rel=1e-4)
    values = example["singular_values"](sparse.csr_array(A))
    assert_allclose(values, linalg.svdvals(A)[: len(values)], atol=1e-6)


def test_sparse_text_reads_folders_of_articles(tmp_path):
    for topic in "sport", "tech":
        (tmp_path / topic).mkdir()
        (tmp_path / topic / "001.txt").write_text(f"news of {topic}, {topic}")
    counts, topics = load("sparse_text")["load"](tmp_path)
    assert counts.toarray()[np.argsort(topics)].tolist() == [[1, 1, 2, 0], [1, 1, 0, 2]]


def test_the_quickstart_runs_alone(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "_common", None)
    run_script(shutil.copy(EXAMPLES / "quickstart.py", tmp_path), monkeypatch, "--small")
    assert "SketchedLinearRegression" in capsys.readouterr().out


def test_the_command_line(tmp_path, monkeypatch):
    folder = tmp_path / "new"
    run_script(EXAMPLES / "decimated_identity.py", monkeypatch, "--small", "--output", folder)
    assert (folder / "decimated_identity.png").exists()


@pytest.mark.parametrize("name", ["eigenfaces", "low_rank", "sparse_text"])
def test_missing_data_is_named(name, tmp_path, monkeypatch, capsys):
    with pytest.raises(SystemExit):
        run_script(EXAMPLES / f"{name}.py", monkeypatch, tmp_path, "--small")
    assert "where to get the data" in capsys.readouterr().err


def test_the_manual_lists_every_example():
    page = (EXAMPLES.parent / "docs" / "examples.md").read_text(encoding="utf-8")
    assert NAMES
    assert [name for name in NAMES if f"{name}.py" not in page] == []
