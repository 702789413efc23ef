"""The paper's set-up, from no config to the report."""

import base64
import re
import zipfile

import healpy as hp
import numpy as np
import pytest
import yaml
from matplotlib.image import imread

import nilcps
from nilcps._config.load import validate
from nilcps._config.text import read_yaml
from support import ROOT, Workdir, closure_error

pytestmark = pytest.mark.xdist_group("default")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    workdir = Workdir(tmp_path_factory.mktemp("default"))
    return workdir, workdir.run(None), nilcps.open_results(workdir.path / "results")


def test_it_writes_171_term_files_and_closes(finished):
    _, run, results = finished
    assert run.jobs["term"] == len(list(results.path.glob("terms/*/*.npz"))) == 171
    assert run.jobs["weights"] == 3
    assert len(results.terms) == 2 * 2 * 3 * 3 * 21
    assert closure_error(results.terms) < 1e-9
    assert "Closure: analytic equals direct to" in run.output
    assert "Results are in results" in run.output


def test_a_term_file_has_every_term_for_every_pair_of_maps(finished):
    term = np.load(finished[2].path / "terms/cmb-tsz/f090-f150-0-2.npz")
    assert term["format_version"] == 1
    assert term["preserved"].tolist() == ["cmb", "tsz"]
    assert term["w_aaw"].shape == (2, 2, 21)


def test_the_total_is_the_spectrum_of_the_written_maps(finished):
    results = finished[2]
    expected = hp.anafast(results.ilc_map("cmb"), results.ilc_map("tsz"), lmax=20, iter=8)
    total = results.total.query("p == 'cmb' and q == 'tsz'")
    np.testing.assert_allclose(total.direct, expected, rtol=1e-7)
    np.testing.assert_allclose(total.analytic, expected, rtol=1e-7)


def test_the_signal_passes_unchanged(finished):
    results = finished[2]
    signal = results.table("inputs").query("y == 'tsz' and channel == 'f090'").signal
    passed = results.terms.query("p == q == y == z == 'tsz'").analytic
    np.testing.assert_allclose(passed, signal, rtol=1e-10)
    gain = sum(results.weight_map("cmb", channel, 2) for channel in range(2))
    np.testing.assert_allclose(gain, 1, atol=1e-12)


def test_the_report_holds_every_figure_and_needs_nothing_else(finished):
    results = finished[2]
    page = (results.path / "report.html").read_text()
    figures = sorted(results.path.glob("figures/*.png"))
    names = {"input_maps", "spectra", "propagation", "budget", "weights_cmb", "weights_tsz"}
    assert {path.stem for path in figures} == names
    for path in figures:
        assert imread(path).std() > 0.05
        assert base64.b64encode(path.read_bytes()).decode() in page
    assert not re.search(r"""(src|href)=(?!"data:)|<script|<link""", page)
    assert f"numpy&nbsp;{np.__version__}" in page


def test_the_recorded_config_is_the_runs_own(finished):
    recorded = yaml.safe_load(yaml.safe_dump(finished[2].config))
    assert validate(recorded) == validate(read_yaml(ROOT / "config/config.yaml"))


def test_no_job_exceeds_its_declared_memory(finished):
    logs = "".join(path.read_text() for path in finished[2].path.rglob("*.log"))
    peaks = re.findall(r"peak (\d+) MB of (\d+) MB", logs)
    assert len(peaks) > 171
    assert all(int(peak) <= int(declared) for peak, declared in peaks)


def test_a_second_run_does_nothing(finished):
    workdir = finished[0]
    before = workdir.snapshot()
    assert "Nothing to be done" in workdir.run(None).output
    assert workdir.snapshot() == before


def test_snakemake_lints_and_reports(finished):
    workdir = finished[0]
    assert "workflow is in a good condition" in workdir.run(None, "--lint").output
    workdir.run(None, "--report", "provenance.zip")
    with zipfile.ZipFile(workdir.path / "provenance.zip") as archive:
        assert any(name.endswith("/propagation.png") for name in archive.namelist())


def test_the_summary_opens_with_what_the_models_map_is_made_of(finished):
    results = finished[2]
    lines = (results.path / "summary.txt").read_text().splitlines()
    noise = results.terms.query("p == q == 'cmb' and y == z == 'noise'").direct.to_numpy()
    modes = (2 * np.arange(21) + 1) * (np.arange(21) > 1)
    share = modes @ noise / (modes @ hp.anafast(results.ilc_map("cmb"), lmax=20))
    assert lines[0].startswith("The variance of the model's cmb map is ")
    assert f"{share:.1%} noise" in lines[0]
    assert lines[2].startswith("MASTER alone would miss the spectrum of the model's cmb map")
    assert not any("mask" in line for line in lines)
