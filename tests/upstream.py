"""Runs scikit-learn's own test modules, from its wheel, with our classes in their place."""

import os
import subprocess
import sys
import xml.etree.ElementTree as ET
from dataclasses import dataclass
from pathlib import Path

SUBSTITUTES = {
    "PCA": "SketchedPCA",
    "IncrementalPCA": "SketchedIncrementalPCA",
    "TruncatedSVD": "SketchedTruncatedSVD",
    "LinearRegression": "SketchedLinearRegression",
}


@dataclass(frozen=True)
class Outcome:
    """The result of one test that ran."""

    module: str
    name: str
    passed: bool


def pytest_collection_modifyitems(items):
    """Make the substitution; this module is a plugin of the inner run."""
    import skfastproj

    for module in {item.module for item in items}:
        names = SUBSTITUTES.keys() & vars(module).keys()
        if module.__name__.endswith("test_incremental_pca"):
            names.remove("PCA")  # There it is the reference.
        assert names, f"{module.__name__} would test only scikit-learn."
        for name in names:
            setattr(module, name, getattr(skfastproj, SUBSTITUTES[name]))


def run(paths, keywords, folder):
    """Run the tests of some files in one process, since it takes seconds to start."""
    report = folder / "report.xml"
    options = ["-q", "--tb=line", "--assert=plain", "-p", __name__, "-p", "no:cacheprovider"]
    # The environment may lie inside the checkout, whose own configuration must not apply.
    options += ["-c", os.devnull, f"--rootdir={os.path.commonpath(paths)}"]
    options += [f"--confcutdir={os.path.commonpath(paths)}", f"--junitxml={report}"]
    environment = {
        "PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[1]), *sys.path]),
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
        "SKLEARN_RUN_FLOAT32_TESTS": "1",
        "OMP_NUM_THREADS": "1",
    }
    output = subprocess.run(
        [sys.executable, "-m", "pytest", *paths, "-k", keywords, *options],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    # Any other status means that the tests did not all run.
    assert output.returncode in (0, 1), output.stdout + output.stderr
    assert report.exists(), output.stdout + output.stderr
    outcomes = []
    for case in ET.parse(report).iter("testcase"):
        tags, module = {child.tag for child in case}, case.get("classname").rpartition(".")[2]
        if "skipped" not in tags:
            outcomes.append(Outcome(module, case.get("name"), not tags & {"failure", "error"}))
    return outcomes
