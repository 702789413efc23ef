"""The rules of docs/architecture.md."""

import ast
import re
import subprocess
import sys
import tomllib

import pytest
import yaml

from nilcps._locations import PACKAGE
from nilcps._workflow.code_digest import imports_in, reached
from support import ROOT

LAYERS = [
    "_types", "_errors", "_defaults", "_progress", "_console", "_locations", "_layout", "_warnings",
    "_environment",
    "_sphere", "_sky", "_ilc", "_terms", "_spectra",
    "_files", "_figures", "_config", "_setup", "_checks", "_pipeline",
    "_jobs", "_steps", "_plan", "_report", "_analyses", "_workflow", "_api",
    "_launch", "_cli", "likelihood", "__init__", "__main__",
]  # fmt: skip
SOURCES = sorted(PACKAGE.rglob("*.py"))


def layer_of(module):
    """An analysis's config section is part of the schema, with the names that it checks."""
    _, layer, _, inner, *_ = [*module.split("."), "", "", ""]
    if layer == "_analyses" and inner in ("config", "parameters"):
        return "_config"
    return "_report" if module.startswith("nilcps._steps.report") else layer


def test_imports_run_one_way():
    for path in SOURCES:
        module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        names = [name for _, name in imports_in([ast.parse(path.read_text())])]
        imported = {layer_of(name) for name in names if name.startswith("nilcps.")} - {
            "__version__"
        }
        assert [
            name for name in imported if LAYERS.index(name) > LAYERS.index(layer_of(module))
        ] == [], path


def test_direct_propagation_and_the_terms_share_only_transforms_and_containers():
    direct, terms = (
        {definition.module for definition in reached(f"nilcps.{name}")}
        for name in ("_ilc.direct", "_terms.contracted")
    )
    assert "nilcps._sphere.products" in direct
    assert "_terms" not in map(layer_of, direct)
    assert "nilcps._ilc.direct" not in terms


@pytest.mark.parametrize(
    ("folder", "words"),
    [
        ("deprojections", "deprojections|deprojection_|Deprojection[A-Z]"),
        ("scans", r"\bscans\b|\bScan\b|\bScan[A-Z]"),
    ],
)
def test_an_analysis_is_named_in_its_folder_its_rules_and_three_other_files(folder, words):
    files = [*SOURCES, *PACKAGE.rglob("*.html"), *ROOT.glob("rules/*.smk"), ROOT / "Snakefile"]
    # The converter knows other codes' keys for it.
    others = [
        path
        for path in files
        if folder not in (path.parent.name, path.stem) and path.stem != "convert"
    ]
    naming = {path.name for path in others if re.search(f"{words}|{folder}.smk", path.read_text())}
    assert naming == {"schema.py", "registry.py", "Snakefile"}


def test_planning_a_run_loads_neither_pandas_nor_matplotlib():
    code = "import sys, nilcps._workflow.start; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "nilcps._analyses.likelihood.plan" in loaded
    assert not {"pandas", "matplotlib", "sklearn", "camb"} & set(loaded)


def test_snakemake_finds_the_logger_without_importing_the_package():
    code = "import sys, snakemake_logger_plugin_nilcps; print('nilcps' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_a_term_job_loads_no_heavy_library():
    code = "import sys, nilcps._jobs.job, nilcps._steps.blocks; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "ducc0" in loaded
    assert not {"pandas", "scipy", "astropy", "healpy", "matplotlib", "pydantic"} & set(loaded)


def test_the_conda_environment_has_the_packages_dependencies():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    *conda, pip = yaml.safe_load((ROOT / "envs/nilcps.yaml").read_text())["dependencies"]
    listed = {name.replace("-base", "") for name in conda + pip["pip"]}
    assert {name for name in project["dependencies"] if "snakemake" not in name} <= listed
