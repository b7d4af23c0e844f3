"""Start-up, the disk cache and fork, which only a new interpreter can show."""

import contextlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import skfastproj

pytestmark = pytest.mark.subprocess

SCENARIOS = Path(__file__).with_name("scenarios.py")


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


def test_no_writable_cache(tmp_path):
    # Files stand where numba would make folders, since permissions do not stop root.
    package = tmp_path / "skfastproj"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(skfastproj.__file__).parent, package, ignore=ignored)
    (blocked := package / "_kernels" / "__pycache__").touch()
    places = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"], blocked)
    assert run("project_from", str(package), PYTHONPATH=tmp_path, **places) > 0
    assert not list(tmp_path.rglob("*.nbi"))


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
        path.write_bytes(path.read_bytes()[:100])
    assert run("project", "float64", NUMBA_CACHE_DIR=tmp_path) > 0


@pytest.mark.skipif(sys.platform != "linux", reason="Fork is not safe elsewhere")
def test_forked_pool_after_fit():
    run("fork_after_fit")


def test_call_while_python_shuts_down():
    run("project_at_exit")
