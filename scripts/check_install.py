"""Check that the package works as users install it, each way in a fresh environment.

    python scripts/check_install.py                         # every part
    python scripts/check_install.py wheel git
    python scripts/check_install.py oldest -- -x tests/production

Arguments after ``--`` go to pytest, in place of the part's own choice of tests.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
OLDEST_PYTHON = PROJECT["requires-python"].removeprefix(">=")
NEWEST_PYTHON = "3.13"
KERNEL_TESTS = [
    "tests/runtime",
    "tests/kernels",
    "tests/sketches",
    "tests/matrices",
    "tests/linalg/test_fwht.py",
    "tests/production/test_properties.py",
]
THREAD_TESTS = [
    "tests/runtime/test_threads.py",
    "tests/production/test_concurrency.py",
    "tests/production/test_processes.py",
]

REPORT_VERSIONS = """
import platform
from importlib.metadata import version
names = "numba", "numpy", "scikit-learn", "scipy"
print("Python", platform.python_version(), *(f"| {name} {version(name)}" for name in names))
"""
ASSERT_PER_THREAD_LIMITS = """
from skfastproj._runtime import blas
library = blas._numpys_library()
print(library.info())
assert blas._is_per_thread(library), "pip has replaced NumPy's BLAS"
"""
ASSERT_INSTALLED = """
import pathlib, sys, skfastproj
folder = pathlib.Path(skfastproj.__file__).resolve().parent
assert folder.is_relative_to(pathlib.Path(sys.prefix).resolve()), f"imported from {folder}"
assert (folder / "py.typed").exists(), "py.typed was not installed"
"""


@dataclass(frozen=True)
class Environment:
    """A virtual environment, with a numba cache of its own."""

    folder: Path

    @classmethod
    def create(cls, folder: Path, python: str = sys.executable) -> "Environment":
        """Make the environment, or reuse one that an earlier run has left there."""
        subprocess.run([python, "-m", "venv", folder], check=True)
        return cls(folder)

    def run(self, *arguments: str | Path, cwd: Path | None = None, **variables: str) -> None:
        """Run its Python: outside the checkout, unless told otherwise."""
        python = self.folder / ("Scripts" if os.name == "nt" else "bin") / "python"
        env = os.environ | {"NUMBA_CACHE_DIR": str(self.folder / "numba")} | variables
        env.pop("PYTHONPATH", None)
        subprocess.run([python, *arguments], cwd=cwd or self.folder, env=env, check=True)

    def install(self, *arguments: str) -> None:
        """Install with pip, and print the versions that it chose."""
        self.run("-m", "pip", "install", "--quiet", *arguments)
        self.run("-c", REPORT_VERSIONS)

    def run_quickstart(self) -> None:
        """Run a copy of the quickstart, which can import only the installed package."""
        shutil.copytree(CHECKOUT / "examples", self.folder / "examples", dirs_exist_ok=True)
        self.run("-c", ASSERT_INSTALLED)
        self.run("examples/quickstart.py")

    def run_tests(self, tests: Sequence[str], **variables: str) -> None:
        """Run the checkout's tests."""
        options = "-q", "-n", "2", "-m", "slow or not slow"
        self.run("-m", "pytest", *options, *tests, cwd=CHECKOUT, **variables)


def find_python(version: str) -> str:
    """Return an interpreter of that version, from the path or from pyenv."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    candidates = [sys.executable, shutil.which(f"python{version}")]
    candidates += map(str, pyenv.glob(f"versions/{version}.*/bin/python"))
    for python in filter(None, candidates):
        # A pyenv shim is on the path even for a version that it will not run.
        answer = subprocess.run([python, "--version"], capture_output=True, text=True)
        if answer.stdout.startswith(f"Python {version}."):
            return python
    raise FileNotFoundError(f"This part needs python{version} on the path.")


def lowest_versions(requirements: Sequence[str]) -> Iterator[str]:
    """Pin requirements to their lower bounds, following the package's own extras."""
    for requirement in requirements:
        if extras := re.fullmatch(rf"{PROJECT['name']}\[(.*)\]", requirement):
            for extra in extras[1].split(","):
                yield from lowest_versions(PROJECT["optional-dependencies"][extra])
        else:
            yield requirement.replace(">=", "==")


def wheel(folder: Path, tests: Sequence[str]) -> None:
    """Build a wheel from the source archive, install it and run the quickstart."""
    environment = Environment.create(folder)
    environment.run("-m", "pip", "install", "--quiet", "build")
    environment.run("-m", "build", "--outdir", folder / "dist", CHECKOUT)
    built = max((folder / "dist").glob("*.whl"), key=os.path.getmtime)
    environment.run("-m", "pip", "uninstall", "--quiet", "--yes", PROJECT["name"])
    environment.install(f"{built}[examples]")
    environment.run_quickstart()


def git(folder: Path, tests: Sequence[str]) -> None:
    """Install the last commit from its git+file:// address and run the quickstart."""
    environment = Environment.create(folder)
    environment.run("-m", "pip", "uninstall", "--quiet", "--yes", PROJECT["name"])
    # Older pips reject "name[extra] @ address" where the address has no host.
    environment.install(f"git+{CHECKOUT.as_uri()}", "pillow")
    environment.run_quickstart()


def oldest(folder: Path, tests: Sequence[str]) -> None:
    """Run the tests on the lowest declared version of Python and of every package."""
    environment = Environment.create(folder, find_python(OLDEST_PYTHON))
    pins = lowest_versions([*PROJECT["dependencies"], f"{PROJECT['name']}[test]"])
    environment.install("--editable", f"{CHECKOUT}[test]", *pins)
    environment.run_tests(tests)


def newest(folder: Path, tests: Sequence[str]) -> None:
    """Run the tests on the newest packages, under Python 3.13."""
    environment = Environment.create(folder, find_python(NEWEST_PYTHON))
    environment.install("--upgrade", "--upgrade-strategy=eager", "--editable", f"{CHECKOUT}[test]")
    environment.run_tests(tests)


def generic(folder: Path, tests: Sequence[str]) -> None:
    """Test the kernels as compiled for a CPU with no optional instructions."""
    environment = Environment.create(folder)
    environment.install("--editable", f"{CHECKOUT}[test]")
    environment.run_tests(tests or KERNEL_TESTS, NUMBA_CPU_NAME="generic")


def _with_conda_blas(folder: Path, tests: Sequence[str], *blas: str) -> None:
    tool = next(filter(None, map(shutil.which, ["micromamba", "mamba", "conda"])), None)
    if tool is None:
        raise FileNotFoundError("This part needs micromamba, mamba or conda on the path.")
    packages = f"python={OLDEST_PYTHON}", "pip", "numpy", "scipy", *blas
    options = "--yes", "--quiet", "--override-channels", "--channel=conda-forge"
    if not folder.exists():
        subprocess.run([tool, "create", *options, "--prefix", folder, *packages], check=True)
    environment = Environment(folder)
    environment.install("--editable", f"{CHECKOUT}[test]")
    environment.run("-c", ASSERT_PER_THREAD_LIMITS)
    environment.run_tests(tests or THREAD_TESTS)


def mkl(folder: Path, tests: Sequence[str]) -> None:
    """Test the threads on Intel's MKL, from conda-forge."""
    _with_conda_blas(folder, tests, "libblas=*=*mkl")


def openmp(folder: Path, tests: Sequence[str]) -> None:
    """Test the threads on OpenBLAS as built on OpenMP, from conda-forge."""
    _with_conda_blas(folder, tests, "libblas=*=*openblas", "libopenblas=*=*openmp*")


PARTS = {part.__name__: part for part in (wheel, git, oldest, newest, generic, mkl, openmp)}


def main() -> int:
    """Run the parts that the command line names, or all; return 1 if any failed."""
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="parts:\n" + "\n".join(f"  {name:8} {part.__doc__}" for name, part in PARTS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep the environments here")
    end = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    options, tests = parser.parse_args(sys.argv[1:end]), sys.argv[end + 1 :]
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}; choose among {', '.join(PARTS)}")

    summary, has_failed = [], False
    with tempfile.TemporaryDirectory() as temporary:
        for name in options.parts or PARTS:
            print(f"\n== {name}: {PARTS[name].__doc__}", flush=True)
            start, outcome = time.monotonic(), "passed"
            try:
                PARTS[name]((options.keep or Path(temporary)).resolve() / name, tests)
            except (subprocess.CalledProcessError, FileNotFoundError) as error:
                print(error, file=sys.stderr)
                outcome, has_failed = "FAILED", True
            summary.append(f"{name:8} {outcome} in {time.monotonic() - start:.0f} s")
    print("", *summary, sep="\n")
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
