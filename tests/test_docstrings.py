"""Every public name explains itself under help(), with an example that runs."""

import doctest
import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import centrum
import centrum.applications

MODULES = (centrum, centrum.analysis, centrum.applications, centrum.plots)
PUBLIC = {
    f"{module.__name__}.{name}": thing
    for module in MODULES
    for name in module.__all__
    if inspect.isfunction(thing := getattr(module, name)) or inspect.isclass(thing)
}
PUBLIC |= {f"centrum.Problem.{name}": getattr(centrum.Problem, name) for name in ("load", "replace")}


def sections(thing):
    _, *rest = re.split(r"^(\w[\w ]*)\n-{3,}$", inspect.cleandoc(thing.__doc__ or ""), flags=re.M)
    return dict(zip(rest[::2], rest[1::2], strict=True))


def arguments(thing):
    if inspect.isclass(thing) and not inspect.isfunction(thing.__init__):
        return set()
    return {name for name in inspect.signature(thing).parameters if name != "self" and not name.startswith("_")}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_is_whole(name):
    thing = PUBLIC[name]
    found = sections(thing)
    entries = re.findall(r"^([*\w][*\w, ]*?)(?: :.*)?$", found.get("Parameters", ""), re.M)
    described = set(re.findall(r"\w+", " ".join(entries)))
    assert arguments(thing) - described == set(), "missing under Parameters"
    assert inspect.isclass(thing) or "Returns" in found
    assert ">>>" in found.get("Examples", "")


@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    try:
        for example in doctest.DocTestFinder().find(PUBLIC[name], name, module=False, globs={}):
            runner.run(example, out=report.append)
    finally:
        plt.close("all")
    assert runner.tries > 0
    assert runner.failures == 0, "".join(report)


def test_the_source_files_on_the_methods_page_exist():
    page = (Path(__file__).parent.parent / "docs" / "background" / "methods.md").read_text("utf-8")
    files = re.findall(r"`(_[\w/]+\.py)`", page)
    assert files and [name for name in files if not (Path(centrum.__file__).parent / name).exists()] == []
