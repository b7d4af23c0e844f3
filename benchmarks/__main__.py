"""Print each benchmark as a Markdown table. Run it on an otherwise idle machine."""

import argparse
import importlib
import os
import platform
from importlib.metadata import version

SUITES = [
    "real_data",
    "projections",
    "pca",
    "regression",
    "sparse_regression",
    "cross_validation",
    "logistic",
    "streams",
    "files",
    "large_data",
    "production",
    "choice",
    "cost_model",
]
PACKAGES = ["skfastproj", "scikit-learn", "numpy", "scipy", "numba"]


def main() -> None:
    """Run the suites that the command line names, or all."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "suites", nargs="*", metavar="SUITE[.JOB]", help=f"among {', '.join(SUITES)}"
    )
    jobs = []
    for name in parser.parse_args().suites or SUITES:
        suite, _, wanted = name.partition(".")
        if suite not in SUITES:
            parser.error(f"there is no suite {suite!r}")
        known = {job.__name__: job for job in importlib.import_module(f"benchmarks.{suite}").JOBS}
        if wanted and wanted not in known:
            parser.error(f"{suite} has the jobs {', '.join(known)}")
        jobs += [known[wanted]] if wanted else known.values()

    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    print(", ".join(f"{package} {version(package)}" for package in PACKAGES))
    for job in jobs:
        job()


if __name__ == "__main__":
    main()
