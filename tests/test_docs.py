"""The manual's examples run, and its keys, links and graph match the code."""

import os
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from itertools import pairwise
from pathlib import Path

import nbformat
import numpy as np
import pytest
import yaml

import nilcps
from nilcps._config.catalogues import CatalogueOptions
from nilcps._config.load import all_keys, validate
from nilcps._config.text import read_yaml
from support import DUST, ROOT, small_config

PAGES = [ROOT / "README.md", ROOT / "config/README.md", *sorted(ROOT.glob("docs/*.md"))]
SHARED_SECTIONS = {"sky": "components", "spectrum_ee": "spectrum", "spectrum_bb": "spectrum"}
MAP_FILES = ["mask", "inpaint", "covariance_mask", "regions", "hits_map", "variance_map"]
SHARED_SECTIONS |= dict.fromkeys(
    [*MAP_FILES, "variance_pol_map", "tracer", "completeness"], "Map files"
)
SHARED_SECTIONS |= dict.fromkeys(["map", "maps"], "Sky files")
CODE_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def blocks(page, *languages):
    result = CODE_BLOCK.findall((ROOT / "docs" / page).read_text())
    chosen = [(language, code) for language, code in result if language in languages]
    assert chosen
    return chosen


def run_examples(page, workdir):
    """Run a page's Python and shell blocks in order, and return the Python variables."""
    variables = {}
    path = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    for language, code in blocks(page, "python", "sh"):
        if language == "python":
            exec(code, variables)
        else:
            workdir.execute(["env", f"PATH={path}", "sh", "-ec", code])
    return variables


@pytest.mark.slow
def test_the_tutorial_runs(workdir):
    variables = run_examples("tutorial.md", workdir)
    assert variables["results"].closure_error < 1e-9
    # The ILC removes nearly all of the foregrounds.
    listed = variables["results"].table("inputs").query("y == 'foregrounds' and channel == 'f100'")
    assert variables["left"].analytic[2:].sum() < 0.05 * listed.power.iloc[2:].sum()
    spectrum = variables["spectrum"]
    windows = nilcps.open_results("results").windows("cmb", "cmb")
    theory = windows @ (6e-9 / (np.arange(windows.shape[1]) + 1) ** 2)
    assert (abs(spectrum.power - theory) < 3 * spectrum.error).all()
    config = read_yaml(ROOT / "config/data.yaml")
    config["data"]["pixel_window"] = False  # The stand-ins have none.
    alone = nilcps.analyse(config).bandpowers()
    assert (abs(alone.power - 6e-9 / (alone.ell_eff + 1) ** 2) < 3 * alone.error).all()


def test_the_api_examples_run(workdir):
    variables = run_examples("api.md", workdir)
    assert variables["result"].closure_error < 1e-9
    assert variables["mine"].closure_error < 1e-9
    assert variables["table"].analytic.tolist() == pytest.approx(
        variables["table"].direct.tolist(), rel=1e-6, abs=0
    )
    budget = variables["budget"].query("part == 'total'").power
    np.testing.assert_allclose(budget, variables["measured"].power[0])
    assert Path("propagation.png").stat().st_size > 10_000


@pytest.mark.slow
def test_another_workflow_uses_ours_as_a_module(workdir):
    ((_, code),) = blocks("api.md", "snakemake")
    Path("Snakefile").write_text(code)
    Path("nilcps.yaml").write_text(yaml.safe_dump(small_config()))
    command = [sys.executable, "-m", "snakemake", "--cores", "2"]
    assert workdir.execute(command).jobs["ilc_compare"] == 1
    assert int(Path("rows.txt").read_text()) == 1 + 2 * 2 * 13
    assert "Nothing to be done" in workdir.execute(command).output


@pytest.mark.slow
def test_the_coupling_example_runs(workdir):
    config = small_config(coupling_matrices=True)
    config["components"].append(DUST)
    workdir.run(config, "results/coupling/dust-dust.npz")
    left = run_examples("analyses.md", workdir)["left_in_the_cmb_map"]
    assert left.shape == (13,)
    assert (left > 0).all()


@pytest.mark.parametrize(
    ("page", "example"),
    [
        ("tutorial.md", "maps"),
        ("config.md", "config"),
        ("analyses.md", "analysis"),
        ("migrating.md", "config"),
        ("bandpowers.md", "measurement"),
        ("polarisation.md", "so"),
        ("inference.md", "sequel"),
        ("likelihood.md", "cosmology"),
        ("sigma8.md", "sigma8"),
        ("foregrounds.md", "foregrounds"),
        ("which-method.md", "so"),
    ],
)
def test_config_snippets_are_valid(page, example):
    for _, code in blocks(page, "yaml"):
        snippet = yaml.safe_load(code)
        config = validate(read_yaml(ROOT / f"config/{example}.yaml") | snippet)
        assert set(snippet) <= config.model_fields_set


def test_the_snippets_for_tracers_are_valid():
    with_data = read_yaml(ROOT / "config/ymap.yaml") | {"stacks": []}
    with_data["cross_maps"] = [{"name": "galaxies", "map": "galaxies.fits"}]
    with_data["data"] = {
        "maps": {channel["name"]: ["a.fits"] * 2 for channel in with_data["channels"]}
    }
    for _, code in [*blocks("tracers.md", "yaml"), blocks("y-maps.md", "yaml")[-1]]:
        snippet = yaml.safe_load(code)
        assert set(snippet) <= validate(with_data | snippet).model_fields_set


def test_the_config_page_lists_every_key_and_no_other():
    in_schema = {}
    for key in all_keys():
        *parents, name = key.split(".")
        section = parents[-1] if parents else "Top level"
        in_schema.setdefault(SHARED_SECTIONS.get(section, section), set()).add(name)

    on_page = {}
    for section in re.split(r"^#+ ", (ROOT / "docs/config.md").read_text(), flags=re.MULTILINE):
        if keys := re.findall(r"^\| `(\w+)` \|", section, re.MULTILINE):
            on_page[section.partition("\n")[0]] = set(keys)
    # The data take the keys of a component.
    in_schema["data"] -= in_schema["components"]
    in_schema["lightcone"] -= in_schema["halos"]
    # A form for the model has no keys of its own.
    assert in_schema.pop("model") < in_schema["cross_maps"] | in_schema["stacks"]
    in_schema["Catalogues"] = set(CatalogueOptions.model_fields)
    for owner in ("components", "cross_maps"):
        assert in_schema["Sky files"] - in_schema[owner] == {"file"}
        in_schema[owner] -= in_schema["Sky files"]
    for owner in ("cross_maps", "stacks", "mask_clusters"):
        in_schema[owner] -= in_schema["Catalogues"]
    assert in_schema.pop("like") < in_schema["Map files"]
    assert on_page == in_schema


def test_the_api_page_names_everything_public():
    page = (ROOT / "docs/api.md").read_text()
    members = [name for name in dir(nilcps.Results) if not name.startswith("_")]
    assert [name for name in nilcps.__all__ + members if f"`{name}" not in page] == []


def test_the_citation_has_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == nilcps.__version__


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    def prose(path):
        return CODE_BLOCK.sub("", path.read_text())

    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(target).lower(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings
            ]


def ancestors(edges):
    parents = {}
    for first, second in edges:
        parents.setdefault(second, set()).add(first)
    result = {}
    for rule in TopologicalSorter(parents).static_order():
        result[rule] = set().union(*({parent} | result[parent] for parent in parents.get(rule, ())))
    return result


def test_the_rule_graph_is_the_workflows(workdir):
    dot = subprocess.check_output(workdir.command(None, "--rulegraph"), text=True)
    names = dict(re.findall(r'(\d+)\[label = "(\w+)"', dot))
    actual = [(names[first], names[second]) for first, second in re.findall(r"(\d+) -> (\d+)", dot)]
    ((_, chart),) = blocks("architecture.md", "mermaid")
    drawn = [edge for line in chart.splitlines() for edge in pairwise(line.strip().split(" --> "))]
    assert ancestors(drawn) == ancestors(actual)


def test_the_notebook_runs_and_recovers_its_y_spectrum(workdir):
    notebook, variables = nbformat.read(ROOT / "docs/notebook.ipynb", as_version=4), {}
    nbformat.validate(notebook)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            exec(cell.source, variables)
    figures = len(variables["plt"].get_fignums())
    variables["plt"].close("all")
    assert figures == 3
    # The first bin has few modes, whose chance correlations with the dust are not subtracted.
    np.testing.assert_allclose(variables["measured"][1:], variables["truth"][1:], rtol=0.1)
    np.testing.assert_allclose(variables["dust"].analytic, variables["dust"].direct, rtol=1e-6)


def test_the_readmes_python_runs():
    ((_, code),) = blocks("../README.md", "python")
    rng, nside = np.random.default_rng(0), 512
    maps, mask = 1e-5 * rng.normal(size=(3, 12 * nside**2)), np.ones(12 * nside**2)
    variables = {"nilcps": nilcps, "maps": maps, "mask": mask, "edges": [100, 500, 900]}
    variables |= {"galaxies": rng.normal(size=mask.size), "clusters": {"RA": [90], "DEC": [30]}}
    exec(code, variables)
    assert variables["stacked"]["stacks"].objects.tolist() == [1, 1]
    crossed = variables["crossed"]["cross_bandpowers"]
    assert (crossed.power.abs() < 5 * crossed.error).all()
    # The least variance of white noise is σ² / Σ g².
    response = nilcps.spectral_response("tsz", [90, 150, 220])
    expected = 1e-10 * 4 * np.pi / mask.size / (response @ response)
    np.testing.assert_allclose(variables["power"], expected, rtol=0.03)
