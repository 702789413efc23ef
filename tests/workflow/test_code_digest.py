"""An edit reruns every job that it can change, and no other."""

import shutil

import pytest

from cases.digests import run_and_check_digests
from nilcps._locations import PACKAGE
from nilcps._workflow import code_digest
from nilcps._workflow.jobs import function_called
from support import DUST, NOISE, channels, small_config

STEPS = {
    "sky": ["sky.theory", "sky.component"],
    "weights": ["weights.design", "weights.solve"],
    "legs": ["propagation.legs", "propagation.data"],
    "terms": ["blocks.contracted"],
    "workspace": ["workspace.workspace"],
    "bandpowers": ["bandpowers.model", "bandpowers.tables"],
    "realisations": ["ensemble.realisation.draw"],
    "choice": ["deprojections.choose"],
    "posterior": ["inference.posterior"],
    "fit": ["likelihood.fit"],
}
# The last two only name the class that solves. They follow the weights, and so rerun anyway.
SOLVING = "weights realisations posterior fit"


def digests():
    for function in vars(code_digest).values():
        getattr(function, "cache_clear", bool)()
    return {
        name: code_digest.code_digest(*map(function_called, steps)) for name, steps in STEPS.items()
    }


@pytest.fixture
def changed_by(tmp_path, monkeypatch):
    """The stages whose digest changes when some text of a module is replaced."""
    before = digests()
    shutil.copytree(PACKAGE, tmp_path / "nilcps", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(code_digest, "PACKAGE", tmp_path / "nilcps")

    def edit(module, old, new):
        path = tmp_path / "nilcps" / module
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new, 1))
        return {name for name, digest in digests().items() if digest != before[name]}

    yield edit
    monkeypatch.undo()
    digests()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "old", "new", "stages"),
    [
        ("_analyses/likelihood/parameters.py", "\ndef ", "\n# A comment.\ndef ", ""),
        ("_sphere/harmonics.py", '    """', '    """More words. ', ""),
        ("_sky/beams.py", "(180 * 60)", "(\n    180\n    * 60\n)", ""),
        ("_config/schema.py", "seed: Index = 0", "seed: Index = 1", ""),
        ("_analyses/likelihood/parameters.py", "1e5", "1e6", "fit"),
        ("_sky/camb_parameters.py", "2e-4", "3e-4", "fit"),
        ("_analyses/deprojections/choice.py", "SIGNIFICANT = 2", "SIGNIFICANT = 3", "choice"),
        ("_analyses/inference/fit.py", "16_384", "16_385", "posterior"),
        ("_terms/contracted.py", "def master_sums(", "def master_sums(a, ", "terms posterior fit"),
        ("_ilc/native.py", "_RIDGE = 1e-8", "_RIDGE = 1e-9", SOLVING),
        # One method of a class that many steps use.
        ("_ilc/design.py", "return 4 / float(", "return 5 / float(", SOLVING),
        ("_spectra/probing.py", "0.15, 0.04", "0.16, 0.04", "workspace"),
        # The same name, from elsewhere.
        (
            "_ilc/native.py",
            "_sphere.harmonics import constant",
            "_sphere.grid import constant",
            SOLVING,
        ),
    ],
)
def test_an_edit_changes_the_digests_of_the_steps_that_can_run_it(
    changed_by, module, old, new, stages
):
    assert changed_by(module, old, new) == set(stages.split())


@pytest.mark.parametrize(
    ("step", "later"),
    [
        ("sky.component", "_ilc"),
        ("sky.theory", "_ilc"),
        ("weights.solve", "_terms"),
        ("propagation.legs", "_spectra"),
        ("bandpowers.tables", "_analyses.inference"),
        ("likelihood.assemble", "_analyses.inference"),
        ("terms.budget", "_figures"),
    ],
)
def test_editing_a_later_stage_does_not_rerun_an_earlier_one(step, later):
    modules = {definition.module for definition in code_digest.reached(function_called(step))}
    assert [module for module in modules if module.startswith(f"nilcps.{later}.")] == []


# Python imports this at its start. It writes down each function of nilcps that a step calls.
def every_analysis():
    components = [{"name": "cmb", "simulate": "cmb"}, DUST, NOISE]
    return small_config(
        splits=2,
        channels=channels((90, 300, 500), (150, 200, 500), (220, 200, 800)),
        components=components,
        data={"mock": {"components": components}},
        mask={"latitude_cut_deg": 5},
        ilc={"preserve": ["cmb"], "bias_tolerance": 0.2, "bin_width": 6},
        bandpowers={"apodise_deg": 15, "edges": [2, 7, 13]},
        terms={"granularity": "block", "as_printed": True},
        cross_maps=["dust"],
        coupling_matrices=True,
        compare_domains=True,
        compare_deprojections=[[], ["dust"]],
        scans=[{"component": "dust", "factors": [2]}],
        realisations=2,
        foregrounds={},
        inference={"parameters": {"dust": [0.5, 2]}, "skies": 25},
        likelihood={"parameters": ["As"], "skies": 2, "priors": {"A_dust": [1, 1]}},
        figures={"dpi": 30},
    )


@pytest.mark.slow
def test_every_function_that_a_job_runs_is_in_its_digest(workdir, monkeypatch):
    steps = run_and_check_digests(workdir, monkeypatch, every_analysis())
    assert len(steps) > 35
