"""A run in T, E and B."""

import healpy as hp
import numpy as np
import pandas as pd
import pytest
import sacc

import nilcps
from cases.polarised_sky import TEB, polarised, random_alms
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import from_complex
from support import (
    Workdir,
    assert_same_results,
    channels,
    closure_error,
    largest_error,
    relative_rms,
    write_map,
)

pytestmark = pytest.mark.usefixtures("workdir")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """Every kind of output, with settings of their own for B."""
    workdir = Workdir(tmp_path_factory.mktemp("polarised"))
    write_map(workdir.path / "y.fits", hp.alm2map(random_alms(1)[0], 8))
    config = polarised(
        {"simulate": "cmb"}, splits=2, realisations=2, coupling_matrices=True, cross_maps=["cmb"]
    )
    config["components"] += [
        {"name": "tsz", "sed": "tsz", "map": "y.fits"},
        {"name": "dust", "simulate": "dust"},
    ]
    config["channels"] = channels((90, 300, 50), (150, 200, 50), (350, 100, 90))
    config["channels"][0]["beam_pol_fwhm_arcmin"] = 400
    of_b = {
        "needlets": {"type": "cosine", "peaks": [0, 6, 13]},
        "channels": ["f150", "f350"],
        "bias_tolerance": 0.3,
    }
    config["ilc"] |= {"preserve": ["cmb", "tsz"], "per_field": {"B": of_b}}
    config |= {
        "figures": {"dpi": 30},
        "compare_deprojections": [["dust"]],
        "bandpowers": {"edges": [2, 7, 13]},
    }
    workdir.run(config)
    return workdir, config, nilcps.open_results(workdir.path / "results")


@pytest.mark.slow
@pytest.mark.xdist_group("polarised")
class TestAWholeRun:
    def test_only_maps_that_make_sense_are_made_and_everything_closes(self, finished):
        results = finished[2]
        assert sorted(path.stem[4:] for path in results.path.glob("maps/*")) == [
            "cmb",
            "cmb_B",
            "cmb_E",
            "cmb_T",
            "tsz_T",
        ]
        assert set(results.terms.y) == {"cmb", "noise", "tsz", "dust"}
        assert not results.terms.query("p == 'cmb_E' and y == 'tsz'").direct.any()
        for name in ("terms", "ensemble"):
            assert closure_error(results.table(name).query("ell >= 2")) < 1e-9
        assert "unpolarised, with no E or B: tsz" in (results.path / "summary.txt").read_text()

    def test_analyse_gives_the_same_and_no_panel_is_empty(self, finished, monkeypatch):
        workdir, config, results = finished
        monkeypatch.chdir(workdir.path)
        assert_same_results(nilcps.analyse(config), results)
        for plot in (
            results.plot_propagation,
            results.plot_bandpowers,
            results.plot_bandpower_budget,
        ):
            assert all(axes.lines for axes in plot().axes)

    def test_healpy_finds_our_e_and_b_in_the_stokes_map(self, finished):
        results = finished[2]
        stokes, header = hp.read_map(results.path / "maps/ilc_cmb.fits", (0, 1, 2), h=True)
        assert dict(header)["POLCCONV"] == "COSMO"
        for field, alm in zip(TEB, hp.map2alm(stokes, lmax=12, iter=20), strict=True):
            ours = healpix.from_map(results.ilc_map(f"cmb_{field}"), 12)
            assert relative_rms(from_complex(alm)[4:], ours[4:]) < 1e-6

    def test_a_field_has_its_own_scales_and_channels(self, finished):
        results = finished[2]
        assert not results.weight_map("cmb_B", "f90", 2).any()
        assert results.weight_map("cmb_E", "f90", 1).any()
        with pytest.raises(nilcps.InputError, match="below 3 and 2"):
            results.weight_map("cmb_E", "f90", 2)

    def test_sacc_and_the_matrices_know_the_fields(self, finished):
        results = finished[2]
        file = sacc.Sacc.load_fits(str(results.path / "spectra/bandpowers.fits"))
        expected = results.bandpowers().query(
            "estimator == 'cross_split' and p == 'cmb_T' and q == 'cmb_E'"
        )
        np.testing.assert_allclose(file.get_ell_cl("cl_0e", "cmb_T", "cmb_E")[1], expected.power)
        stored = np.load(results.path / "coupling/tsz-cmb.npz")
        aa_ww = results.terms.query(
            "p == 'cmb_T' and q == 'cmb_B' and y == 'tsz' and z == 'cmb'"
        ).aa_ww
        np.testing.assert_allclose(
            stored["cmb_T-cmb_B"] @ stored["spectrum_T_B"], aa_ww, atol=1e-9 * aa_ww.abs().max()
        )

    def test_deprojection_trades_dust_for_noise(self, finished):
        results = finished[2]
        table = results.table("deprojections").query("p == 'cmb_E'").groupby("y").analytic.sum()
        plain = results.bandpower_budget().query("p == 'cmb_E'").groupby("component").power.sum()
        assert table["noise"] > plain["noise"]
        assert table["cmb"] == pytest.approx(plain["cmb"], rel=1e-9, abs=0)

    def test_term_files_sum_to_the_blocks_of_the_api(self, finished, workdir):
        config = polarised(
            {"simulate": "dust", "sed": "dust"}, fields=["E", "B"], terms={"granularity": "term"}
        )
        config["components"] = config["components"][:1]
        config["needlets"] = {"type": "cosine", "peaks": [0]}
        config["ilc"]["per_field"] = {"B": {"needlets": {"type": "cosine", "peaks": [0, 13]}}}
        workdir.run(config, "results/closure.json")
        result, expected = (
            table.query("ell >= 2")
            for table in (workdir.table("terms"), nilcps.analyse(config).terms)
        )
        assert largest_error(result, expected) < 1e-8
        pd.testing.assert_index_equal(result.columns, expected.columns)
