"""Start-up, the disk cache, thread limits and fork, which only a new interpreter can show."""

import contextlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import joblib
import pytest

import skfastproj
from skfastproj._runtime import blas

pytestmark = pytest.mark.subprocess

SCENARIOS = Path(__file__).with_name("scenarios.py")
HAS_LIMIT_PER_THREAD = bool(blas.limit()) and blas._is_per_thread(blas._numpys_library())


@contextlib.contextmanager
def started(*arguments, **variables):
    with subprocess.Popen(
        [sys.executable, SCENARIOS, *arguments],
        env=os.environ | {name: str(value) for name, value in variables.items()},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def n_compiled(process):
    """Wait for a scenario to succeed, and return how many functions it compiled."""
    printed, _ = process.communicate(timeout=300)
    assert process.returncode == 0
    return int(printed)


def run(*arguments, **variables):
    with started(*arguments, **variables) as process:
        return n_compiled(process)


def test_import_and_small_inputs_compile_nothing(tmp_path):
    assert run("small_inputs", NUMBA_CACHE_DIR=tmp_path) == 0
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_precompile_covers_the_usual_inputs_and_fills_the_cache(tmp_path):
    assert run("precompiled", NUMBA_CACHE_DIR=tmp_path) > 0
    assert run("precompiled", NUMBA_CACHE_DIR=tmp_path) == 0


@pytest.mark.slow
def test_no_writable_cache(tmp_path):
    # Files stand where numba would make folders, since permissions do not stop root.
    package = tmp_path / "skfastproj"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(skfastproj.__file__).parent, package, ignore=ignored)
    (blocked := package / "_kernels" / "__pycache__").touch()
    places = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"], blocked)
    assert run("project_from", str(package), PYTHONPATH=tmp_path, **places) > 0
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.slow
def test_cache_filled_by_four_processes_at_once_then_damaged(tmp_path):
    with contextlib.ExitStack() as stack:
        processes = [
            stack.enter_context(started("project_on_cue", dtype, NUMBA_CACHE_DIR=tmp_path))
            for dtype in ["float32", "float64"] * 2
        ]
        assert [process.stdout.readline() for process in processes] == ["ready\n"] * 4
        for process in processes:
            print(file=process.stdin, flush=True)
        assert sum(map(n_compiled, processes)) > 0
    assert run("project", "float32", "float64", NUMBA_CACHE_DIR=tmp_path) == 0

    for path in tmp_path.rglob("*.nbc"):
        # Zeros in the machine code leave a file that still unpickles.
        content = bytearray(path.read_bytes())
        start = max(content.find(b"\x7fELF"), 0) + 256
        content[start : start + 512] = bytes(512)
        path.write_bytes(content)
    assert run("project", "float64", NUMBA_CACHE_DIR=tmp_path) > 0
    assert run("project", "float64", NUMBA_CACHE_DIR=tmp_path) == 0


def install(place, *, is_old):
    """Copy the package to a folder or a zip. The old release has a helper that differs."""
    folder = place.with_suffix("") / "skfastproj"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(skfastproj.__file__).parent, folder, ignore=ignored, dirs_exist_ok=True)
    if is_old:
        source = (helpers := folder / "_kernels" / "hashing.py").read_text("utf-8")
        assert "0xBF58476D1CE4E5B9" in source
        helpers.write_text(source.replace("0xBF58476D1CE4E5B9", "0xBF58476D1CE4E5B7"), "utf-8")
    if place.suffix:
        shutil.make_archive(folder.parent, "zip", folder.parent)


@pytest.mark.parametrize("name", ["site", "site.zip"])
@pytest.mark.slow
def test_upgrade_under_a_live_process(name, tmp_path):
    place = tmp_path / name
    variables = {"PYTHONPATH": place, "PYTHONDONTWRITEBYTECODE": 1}
    variables |= dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME"], tmp_path / "cache")
    install(place, is_old=True)
    with started("project_after_an_upgrade", str(place), **variables) as old:
        assert old.stdout.readline() == "ready\n"
        install(place, is_old=False)
        print(file=old.stdin, flush=True)
        assert n_compiled(old) > 0
    assert run("project_from", str(place), **variables) > 0


@pytest.mark.skipif(joblib.cpu_count() < 2, reason="There is only one thread to limit")
@pytest.mark.slow
class TestThreadLimits:
    def test_they_survive_work_from_other_threads(self):
        run("limits_survive_other_threads")

    @pytest.mark.skipif(not blas.limit(), reason="The BLAS has no thread limit")
    def test_one_that_another_thread_sets_is_obeyed(self):
        run("another_thread_sets_a_limit")

    @pytest.mark.skipif(not blas.limit(), reason="The BLAS has no thread limit")
    def test_only_that_of_numpys_blas_counts(self):
        run("a_serial_blas_is_loaded")

    @pytest.mark.skipif(not HAS_LIMIT_PER_THREAD, reason="See scripts/check_install.py")
    def test_each_thread_holds_its_own(self):
        run("limits_of_each_thread")


@pytest.mark.skipif(sys.platform != "linux", reason="Fork is not safe elsewhere")
@pytest.mark.skipif(HAS_LIMIT_PER_THREAD, reason="On OpenMP, NumPy itself can hang after a fork")
def test_forked_pool_after_fit():
    run("fork_after_fit")


def test_call_while_python_shuts_down():
    run("project_at_exit")
