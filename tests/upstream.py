"""Runs scikit-learn's own test modules, from its wheel, with our classes in their place."""

import inspect
import os
import re
import subprocess
import sys
import xml.etree.ElementTree as ET
from dataclasses import dataclass
from pathlib import Path

import sklearn

ROOT = Path(sklearn.__file__).parent
SUBSTITUTES = {
    "PCA": "SketchedPCA",
    "IncrementalPCA": "SketchedIncrementalPCA",
    "TruncatedSVD": "SketchedTruncatedSVD",
    "LinearRegression": "SketchedLinearRegression",
}
#: These share their modules with other classes, and are also named in the tests' parameters.
SHARED = {
    "test_ridge": ["RidgeCV", "RidgeClassifier", "RidgeClassifierCV"],
    "test_logistic": ["LogisticRegression"],
}


@dataclass(frozen=True)
class Outcome:
    """The result of one test that ran."""

    module: str
    name: str
    passed: bool
    message: str


def pytest_configure():
    """Substitute before the tests are imported; this module is a plugin of the inner run."""
    from sklearn import linear_model

    import skfastproj

    for names in SHARED.values():
        for name in names:
            setattr(linear_model, name, getattr(skfastproj, f"Sketched{name}"))


def stem(module):
    return module.__name__.rpartition(".")[2]


def is_about_ours(item):
    """Tell whether a test names one of our classes, in its body or in its parameters."""
    if not (names := SHARED.get(stem(item.module))):
        return True
    parameters = item.callspec.params.values() if hasattr(item, "callspec") else ()
    texts = [inspect.getsource(item.function).partition(f"def {item.originalname}(")[2]]
    texts += [inspect.getsource(p) if inspect.isfunction(p) else repr(p) for p in parameters]
    return bool(re.search(rf"\b(Sketched)?({'|'.join(names)})\b", " ".join(texts)))


def pytest_collection_modifyitems(items):
    """Keep the tests of our classes, and substitute the rest of those."""
    import skfastproj

    items[:] = filter(is_about_ours, items)
    for module in {item.module for item in items}:
        if stem(module) in SHARED:
            vars(module).update(
                {n: getattr(skfastproj, f"Sketched{n}") for n in SHARED[stem(module)]}
            )
            continue
        names = SUBSTITUTES.keys() & vars(module).keys()
        if module.__name__.endswith("test_incremental_pca"):
            names.remove("PCA")  # There it is the reference.
        assert names, f"{module.__name__} would test only scikit-learn."
        for name in names:
            setattr(module, name, getattr(skfastproj, SUBSTITUTES[name]))


def run(names, keywords, folder):
    """Run the tests of some files in one process, since it takes seconds to start."""
    report = folder / "report.xml"
    options = ["-q", "--tb=line", "--assert=plain", "-p", __name__, "-p", "no:cacheprovider"]
    # The environment may lie inside the checkout, whose own configuration must not apply.
    options += ["-c", os.devnull, f"--rootdir={ROOT}", f"--confcutdir={ROOT}"]
    options += [f"--junitxml={report}"]
    environment = {
        "PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[1]), *sys.path]),
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
        "SKLEARN_RUN_FLOAT32_TESTS": "1",
        "OMP_NUM_THREADS": "1",
    }
    output = subprocess.run(
        [
            sys.executable,
            "-m",
            "pytest",
            *(ROOT / name for name in names),
            "-k",
            keywords,
            *options,
        ],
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
            passed = not tags & {"failure", "error"}
            message = "".join(child.get("message", "") for child in case)
            outcomes.append(Outcome(module, case.get("name"), passed, message))
    return outcomes
