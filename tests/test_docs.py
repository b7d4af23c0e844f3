"""The manual's examples run, and the public docstrings are whole."""

import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from numpydoc.validate import validate

import skfastproj

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
MODULES = skfastproj, skfastproj.codes, skfastproj.diagnostics, skfastproj.linalg, skfastproj.onnx
# An extended summary, See Also and Examples are optional; so is numpydoc's layout of quotes.
OPTIONAL = {"ES01", "EX01", "SA01", "GL01", "GL02"}


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def public_names():
    for module in MODULES:
        for name in module.__all__:
            item = getattr(module, name)
            if inspect.ismodule(item):
                continue
            yield f"{module.__name__}.{name}"
            for method, function in inspect.getmembers(item, inspect.isfunction):
                if method[0] != "_" and function.__module__.startswith("skfastproj"):
                    yield f"{module.__name__}.{name}.{method}"


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch, request):
    plt.switch_backend("Agg")
    request.addfinalizer(lambda: plt.close("all"))
    # The tutorial reads its images from the current folder.
    is_tutorial = page.name == "tutorial.md"
    monkeypatch.chdir(request.getfixturevalue("data_folder") if is_tutorial else tmp_path)
    namespace = {"__name__": __name__}
    for example in examples(page):
        if "skl2onnx" in example:
            pytest.importorskip("skl2onnx", exc_type=ImportError)
        exec(compile(example, str(page), "exec"), namespace)


@pytest.mark.parametrize("name", list(public_names()))
def test_docstring(name):
    assert [error for error in validate(name)["errors"] if error[0] not in OPTIONAL] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
