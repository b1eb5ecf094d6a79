"""The layout of docs/design.md, and the examples in the docs."""

import ast
import re
import shutil
import tomllib
from collections import Counter
from graphlib import TopologicalSorter
from typing import get_args

import pytest

import ifms_range
from ifms_range.formats import daily
from ifms_range.options.models import Calibration
from ifms_range.stages import tec_sources
from tests.support import ROOT

LAYERS = [
    {"cli", "api"},
    {"commands", "simulate"},
    {"mission"},
    {"store"},
    {"pipeline"},
    # The steps of the pipeline, the last first: each knows only those that come before it.
    {"stages.output"},
    {"quality"},
    {"residuals.corrected"},
    {"stages.iono_cal", "stages.band_screening"},
    {"residuals"},
    {"stages"},
    {"inputs"},
    {"spice"},
    {"options", "diagnostics"},
    {"physics", "formats"},
    {"timescale", "storage", "files", "workers"},
    {"errors", "limits", "arrays", "excerpts", "version"},
]
APART = [{"physics", "formats"}]  # neither imports the other
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def imports():
    """Return, for each module of the package, those of its modules that it imports."""
    paths = (path for path in (ROOT / "ifms_range").rglob("*.py") if "__" not in path.name)
    modules = {".".join(p.relative_to(ROOT).with_suffix("").parts): p for p in paths}
    found = {}
    for module, path in modules.items():
        nodes = (n for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.ImportFrom))
        named = {x for n in nodes for a in n.names for x in (n.module, f"{n.module}.{a.name}")}
        found[module] = named & modules.keys()
    return found


def layer_of(module):
    parts = module.split(".")[1:]
    return ".".join(parts[:2]) if ".".join(parts[:2]) in DEPTH else parts[0]


def test_imports_point_one_way():
    for module, imported in imports().items():
        for other in imported:
            ours, theirs = layer_of(module), layer_of(other)
            assert DEPTH[theirs] >= DEPTH[ours] and {ours, theirs} not in APART, (module, other)


def test_there_is_no_import_cycle():
    TopologicalSorter(imports()).prepare()


def test_no_stage_sees_the_inventory():
    stages = (found for module, found in imports().items() if ".stages." in module)
    assert not any("ifms_range.inputs.inventory" in found for found in stages)


def test_the_public_api_is_the_documented_one():
    page = (ROOT / "docs/python.md").read_text()
    assert all(f"`{name}" in page and hasattr(ifms_range, name) for name in ifms_range.__all__)


def test_the_python_example_runs(tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S)[1])
    assert capsys.readouterr().out.endswith("ns []\n2004-10-26T23:41:00.000 1140\n")


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    for target, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\((.*?)\)", page.read_text())
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M) if anchor else []
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
        ]


def test_no_init_file_holds_logic():
    for path in (ROOT / "ifms_range").glob("*/**/__init__.py"):
        kinds = {type(node) for node in ast.parse(path.read_text()).body}
        assert ast.Expr in kinds and kinds <= {ast.Expr, ast.ImportFrom, ast.Assign}, path


def test_the_package_describes_itself_and_gives_each_dependency_a_floor():
    """`make oldest` tests on those floors."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert project["keywords"] and project["classifiers"]
    assert all(re.fullmatch(r"[\w-]+>=[\d.]+", each) for each in project["dependencies"])


def test_each_format_that_corrects_has_its_option_and_its_function():
    choices = get_args(Calibration.model_fields["ionosphere"].annotation)
    assert set(choices) - {"auto", "none"} == set(daily.CORRECTING) <= set(tec_sources.CONTENT)


def test_no_class_name_stands_twice():
    trees = (ast.parse(path.read_text()) for path in (ROOT / "ifms_range").rglob("*.py"))
    names = Counter(n.name for tree in trees for n in tree.body if isinstance(n, ast.ClassDef))
    assert not [name for name, count in names.items() if count > 1]
