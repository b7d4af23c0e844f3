"""Runs scikit-learn's own test modules, from its wheel, with our classes in their place."""

import os
import subprocess
import sys
import xml.etree.ElementTree as ET
from pathlib import Path

SUBSTITUTES = {
    "PCA": "SketchedPCA",
    "TruncatedSVD": "SketchedTruncatedSVD",
    "LinearRegression": "SketchedLinearRegression",
}


def pytest_collection_modifyitems(items):
    """Make the substitution; this module is a plugin of the inner run."""
    import skfastproj

    for module in {item.module for item in items}:
        for theirs, ours in SUBSTITUTES.items():
            if hasattr(module, theirs):
                setattr(module, theirs, getattr(skfastproj, ours))


def run(module, keywords, folder):
    """Return the names of the tests that pass, and of those that fail."""
    report = folder / "report.xml"
    options = ["-q", "-p", __name__, "-p", "no:cacheprovider", f"--junitxml={report}"]
    paths = [str(Path(__file__).parents[1]), *sys.path]
    output = subprocess.run(
        [sys.executable, "-m", "pytest", "--pyargs", module, "-k", keywords, *options],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(paths), "OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    assert report.exists(), output.stdout + output.stderr
    passed, failed = [], []
    for case in ET.parse(report).iter("testcase"):
        outcomes = {child.tag for child in case}
        if "skipped" not in outcomes:
            (failed if outcomes & {"failure", "error"} else passed).append(case.get("name"))
    return passed, failed
