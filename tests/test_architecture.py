"""The rules of docs/architecture.md, and those that keep cached results honest."""

import subprocess
import sys
import tomllib

import pytest
import yaml

from nilcps._locations import PACKAGE
from nilcps._workflow.fingerprints import imports_of, source_files
from support import ROOT

LAYERS = [
    "_types", "_errors", "_defaults", "_progress", "_console", "_locations", "_layout", "_warnings",
    "_environment",
    "_sphere", "_sky", "_ilc", "_terms", "_spectra", "_inference", "_likelihood",
    "_files", "_figures", "_report", "_config", "_setup", "_pipeline",
    "_steps", "_workflow", "_api", "_display", "_launch", "_cli", "likelihood",
    "__init__", "__main__",
]  # fmt: skip


def layer_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def test_imports_run_one_way():
    for path in PACKAGE.rglob("*.py"):
        imported = {name.split(".")[1] for name in imports_of(path)} - {"__version__"}
        above = [name for name in imported if LAYERS.index(name) > LAYERS.index(layer_of(path))]
        assert above == [], path


def test_direct_propagation_and_the_terms_share_only_transforms_and_containers():
    direct, terms = (
        source_files(f"nilcps.{name}") for name in ("_ilc.direct", "_terms.contracted")
    )
    assert "_terms" not in map(layer_of, direct)
    assert PACKAGE / "_ilc/direct.py" not in terms


def test_snakemake_finds_the_logger_without_importing_the_package():
    code = "import sys, snakemake_logger_plugin_nilcps; print('nilcps' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_a_term_job_loads_no_heavy_library():
    code = "import sys, nilcps._steps.job, nilcps._steps.contracted; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "ducc0" in loaded
    assert not {"pandas", "scipy", "astropy", "healpy", "matplotlib", "pydantic"} & set(loaded)


@pytest.mark.parametrize(
    ("step", "later"),
    [
        ("sky", "_ilc"),
        ("models", "_ilc"),
        ("native_weights", "_terms"),
        ("legs", "_spectra"),
        ("bandpowers", "_inference"),
        ("likelihood", "_inference"),
        ("tables", "_figures"),
    ],
)
def test_editing_a_later_stage_does_not_rerun_an_earlier_one(step, later):
    assert later not in map(layer_of, source_files(f"nilcps._steps.{step}"))


def test_the_conda_environment_has_the_packages_dependencies():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    *conda, pip = yaml.safe_load((ROOT / "envs/nilcps.yaml").read_text())["dependencies"]
    listed = {name.replace("-base", "") for name in conda + pip["pip"]}
    assert {name for name in project["dependencies"] if "snakemake" not in name} <= listed
