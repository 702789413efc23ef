"""Exactly the stale results are made again. Each test works on a copy of one finished run."""

import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import healpy as hp
import numpy as np
import pandas as pd
import pytest

from support import (
    CLOSURE,
    ROOT,
    Workdir,
    assert_same_table,
    largest_error,
    random_map,
    small_config,
    terms_of,
    write_map,
)

pytestmark = pytest.mark.xdist_group("reruns")

FROM_TERMS = {"block", "spectra", "budget", "compare", "figure", "summarise", "all"}
FIGURES = {"figure", "input_maps_figure", "spectra_figure", "weights_figure", "summarise", "all"}


def config(**changes):
    """One scale with weights from files: ten term jobs."""
    base = small_config(
        needlets={"type": "cosine", "peaks": [0]},
        weights={"backend": "pyilc_output", "directory": "w"},
        terms={"granularity": "term"},
        figures={"dpi": 40},
    )
    base["components"][0] = {"name": "cmb", "sed": "cmb", "map": "cmb.fits"}
    return base | changes


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("original")
    for name in ("rules", "workflow_scripts", "profiles", "envs"):
        shutil.copytree(ROOT / name, path / "code" / name)
    shutil.copy(ROOT / "Snakefile", path / "code")
    (path / "w").mkdir()
    weight = random_map(3, lmax=4, rms=0.1)
    for channel, pixels in enumerate((weight, 1 - weight)):
        write_map(path / f"w/weightmap_freq{channel}_scale0_component_CMB.fits", 1e6 * pixels)
    write_map(path / "cmb.fits", random_map(0), "K")
    assert Workdir(path, path / "code/Snakefile").run(config()).jobs["term"] == 10
    return path


@pytest.fixture
def copy(original, workdir):
    shutil.copytree(original, workdir.path, dirs_exist_ok=True)
    return Workdir(workdir.path, workdir.path / "code/Snakefile")


def terms_in(run):
    return {path.removeprefix("results/terms/") for path in run.outputs if "/terms/" in path}


@pytest.mark.slow
def test_a_deleted_term_is_the_only_one_made_again(copy):
    before = copy.table("terms")
    (copy.path / "results/terms/cmb-noise/a-b-0-0.npz").unlink()
    run = copy.run(config())
    assert terms_in(run) == {"cmb-noise/a-b-0-0.npz"}
    assert set(run.jobs) == {"term"} | FROM_TERMS
    assert run.jobs["block"] == 1
    pd.testing.assert_frame_equal(copy.table("terms"), before, check_exact=True)


@pytest.mark.slow
def test_changing_a_component_remakes_only_its_terms(copy):
    brighter = config()
    brighter["channels"][0]["noise_uk_arcmin"] *= 2
    run = copy.run(brighter, CLOSURE)
    assert run.jobs["term"] == 7
    assert all("noise" in name for name in terms_in(run))
    np.testing.assert_allclose(copy.table("terms").direct, terms_of(brighter).direct, atol=1e-24)


@pytest.mark.slow
def test_a_map_replaced_by_an_older_file_is_noticed(copy):
    os.utime(write_map("cmb.fits", random_map(1), "K"), (0, 0))
    names = terms_in(copy.run(config(), "--dry-run"))
    assert len(names) == 7
    assert all("cmb" in name for name in names)


@pytest.mark.slow
def test_a_figure_option_remakes_only_the_figures(copy):
    assert set(copy.run(config(figures={"dpi": 50}), "--dry-run").jobs) == FIGURES


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "rules"),
    [
        ("_figures/style.py", FIGURES),
        ("_terms/contracted.py", {"term"} | FROM_TERMS),
        ("_report/page.html", {"summarise", "all"}),
    ],
)
def test_editing_code_reruns_its_stage_and_what_follows(copy, module, rules):
    with (copy.path / "code/workflow_scripts/nilcps" / module).open("a") as file:
        file.write("print(end='')\n")
    assert set(copy.run(config(), "--dry-run").jobs) == rules


@pytest.mark.slow
def test_without_snakemakes_records_nothing_is_trusted(copy):
    shutil.rmtree(copy.path / ".snakemake")
    assert copy.run(config(seed=1), CLOSURE, "--dry-run").jobs["term"] == 10


@pytest.mark.slow
def test_results_that_another_working_directory_rewrote_are_not_trusted(copy):
    Path("results/cache/history").write_text("another directory's records")
    assert copy.run(config(), CLOSURE).jobs["term"] == 10
    assert not copy.run(config(), CLOSURE).jobs


@pytest.mark.slow
def test_a_deleted_cache_does_not_hide_a_change(copy):
    shutil.rmtree("results/cache")
    assert copy.run(config(seed=1), "--dry-run").jobs["term"] == 10


@pytest.mark.slow
def test_results_that_the_config_no_longer_asks_for_are_removed(copy):
    mine = shutil.copy("results/maps/ilc_cmb.fits", "results/maps/ilc_mine.fits")
    smaller = config()
    del smaller["components"][1]
    copy.run(smaller)
    assert [path.name for path in copy.path.glob("results/terms/*")] == ["cmb-cmb"]
    assert set(copy.table("terms").y) == {"cmb"}
    assert hp.get_nside(hp.read_map(mine)) == 8


@pytest.mark.slow
def test_the_comparison_fails_and_names_the_worst_entry(copy):
    path = copy.path / "results/terms/cmb-noise/a-b-0-0.npz"
    arrays = dict(np.load(path))
    arrays["w_aaw"][0, 0, 7] += 1e-6 * copy.table("total").direct[7]
    np.savez(path, **arrays)
    run = copy.run(config(), CLOSURE, succeeds=False)
    assert "closure.tolerance" in run.output
    assert "ℓ=7" in run.output
    assert "y=cmb, z=noise" in run.output
    assert not (copy.path / CLOSURE).exists()
    copy.run(config(closure={"tolerance": 1e-4}), CLOSURE)


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_numbers(copy):
    before = copy.table("terms")
    shutil.rmtree(copy.path / "results")
    command = copy.command(config(), CLOSURE)
    process = subprocess.Popen(command, stderr=subprocess.DEVNULL, start_new_session=True)
    while not list(copy.path.glob("results/terms/*/*.npz")):
        assert process.poll() is None
        time.sleep(0.01)
    os.killpg(process.pid, signal.SIGSTOP)
    try:
        assert "another run is writing to" in copy.execute(command, succeeds=False).output
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    assert 0 < copy.execute(command).jobs["term"] <= 10
    after = copy.table("terms")
    assert_same_table(after, before, 1e-12)
    assert largest_error(after, before) < 1e-12


def test_the_comparison_of_tables_sees_a_small_column_and_a_faint_map():
    table = pd.DataFrame({"p": ["cmb", "tsz"], "residual": [1e-15, 1e-25], "share": [0.7, 0.5]})
    assert_same_table(table * 1, table, 1e-8)
    for factors in ([1.001, 1], [1, 1.001]):
        with pytest.raises(AssertionError, match="residual"):
            assert_same_table(table.assign(residual=table.residual * factors), table, 1e-8)


def test_the_comparison_of_tables_allows_a_ratio_its_rounding_and_no_more():
    table = pd.DataFrame({"p": ["cmb"], "change": [2e-16]})
    assert_same_table(table.assign(change=-2e-16), table, 1e-8)
    with pytest.raises(AssertionError, match="change"):
        assert_same_table(table.assign(change=1e-12), table, 1e-8)
