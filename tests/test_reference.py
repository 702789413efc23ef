"""Against pyilc, NILC-PS-Model and an independent evaluation: see data/README.md."""

import shutil

import healpy as hp
import numpy as np
import pandas as pd
import pytest
import yaml

import nilcps
from support import CLOSURE, DATA, TERMS, largest_error, shared, terms_of, unpack_reference

NATIVE = {"weights": {"backend": "native"}}
BLOCKS = {"terms": {"granularity": "block"}}


def wmap_case(folder):
    shutil.copytree(
        shared("reference/wmap"), folder, dirs_exist_ok=True, copy_function=shutil.copyfile
    )
    for path in (folder, folder / "weights"):
        path.chmod(0o755)
    return yaml.safe_load((folder / "config.yaml").read_text())


@pytest.mark.parametrize("case", ["paper", "deproject"])
@pytest.mark.parametrize(
    ("change", "tolerance"), [({}, 1e-5), (NATIVE, 1e-3)], ids=["pyilc", "native"]
)
def test_every_term_matches(workdir, case, change, tolerance):
    result = terms_of(unpack_reference(case, workdir.path) | change)
    expected = pd.read_csv(DATA / case / "expected.csv.gz")
    assert len(result) == len(expected)
    assert largest_error(result, expected) < tolerance


@pytest.mark.parametrize(
    ("change", "tolerance"), [({}, 1e-3), (NATIVE, 1e-2)], ids=["pyilc", "native"]
)
def test_every_term_of_the_wmap_maps_matches(workdir, change, tolerance):
    result = terms_of(wmap_case(workdir.path) | change)
    assert largest_error(result, pd.read_csv("expected.csv")) < tolerance


@pytest.mark.slow
def test_the_workflow_reproduces_the_published_results(workdir):
    config = unpack_reference("paper", workdir.path)
    config["terms"] = {"granularity": "block", "as_printed": True}
    workdir.run(config, CLOSURE, "results/spectra/as_printed.csv", "results/maps/ilc_cmb.fits")
    terms, printed = workdir.table("terms"), workdir.table("as_printed")
    expected = pd.read_csv(DATA / "paper/expected.csv.gz")
    published = pd.read_csv(DATA / "paper/published.csv.gz")
    assert list(terms.columns) == list(expected.columns)
    assert largest_error(terms, expected) < 1e-5
    assert largest_error(terms, published, ["aa_ww", "aw_aw", "aaww"], expected) < 3e-4
    assert largest_error(printed, published, TERMS[:5], expected) < 3e-4
    # The misprints matter: without the switch, the bispectrum terms are not the published ones.
    assert largest_error(terms, published, ["w_aaw"], expected) > 1e-3

    for name, unit in (("cmb", "K_CMB"), ("tsz", "dimensionless")):
        ours, header = hp.read_map(f"results/maps/ilc_{name}.fits", h=True)
        theirs = hp.read_map(f"pyilc_map_{name}.fits")
        assert np.std(ours - theirs) < 1e-4 * np.std(theirs)
        assert (dict(header)["TUNIT1"], dict(header)["ORDERING"]) == (unit, "RING")


@pytest.mark.slow
def test_the_wmap_maps_close_under_their_mask(workdir):
    config = wmap_case(workdir.path) | NATIVE | BLOCKS
    config["mask"] = "wmap_temperature_analysis_mask_r9_7yr_v4_udgraded32.fits"
    config["components"][0]["maps"]["W"] = "wmap_band_iqumap_r9_7yr_W_v4_udgraded32_masked.fits"
    run = workdir.run(config)
    results, mask = nilcps.open_results(), hp.read_map(config["mask"])
    assert results.closure_error < 1e-9
    assert results.f_sky == pytest.approx(np.mean(mask**2))
    assert "pseudo-C_ℓ" in run.output
    signal = results.terms.query("y == z == 'cmb'").direct
    expected = hp.anafast(mask * hp.read_map("injected_cmb.fits"), lmax=48, iter=10)
    np.testing.assert_allclose(signal, expected, rtol=1e-5)
