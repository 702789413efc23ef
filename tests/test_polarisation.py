"""E and B against healpy, pixell and scalar runs."""

import healpy as hp
import numpy as np
import pandas as pd
import pytest
import sacc
from pixell import curvedsky, enmap, utils

import nilcps
from nilcps._sky.random_fields import power_law_spectrum
from nilcps._spectra.closure import closure, error_scale
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import cross_spectra, from_complex, modes, power, to_complex
from support import (
    NOISE,
    Workdir,
    assert_mentions,
    assert_same_results,
    camb_spectra,
    channels,
    closure_error,
    heights,
    largest_error,
    make_components,
    refusal,
    relative_rms,
    shared,
    simulator_for,
    small_config,
    write_map,
)

pytestmark = pytest.mark.usefixtures("workdir")

TEB = ["T", "E", "B"]


def random_alms(seed, lmax=12, scale=1e-6):
    fields = scale * np.random.default_rng(seed).normal(size=(3, (lmax + 1) ** 2))
    fields[1:, :4] = 0
    return np.array([to_complex(field) for field in fields])


def polarised(cmb, **top):
    return small_config(fields=TEB, components=[{"name": "cmb", "sed": "cmb"} | cmb, NOISE]) | top


def test_each_field_is_a_scalar_run_on_its_own_maps():
    alms = {"cmb": random_alms(0), "a": random_alms(1), "b": random_alms(2)}
    options = {
        "frequencies_ghz": [90, 220],
        "filters": nilcps.gaussian_needlets([900], 12),
        "preserve": "cmb",
    }
    options |= {"bias_tolerance": 0.1, "beam_fwhm_arcmin": [400, 300]}

    def run(to_map, **more):
        cmb, *noise = (to_map(alm) for alm in alms.values())
        return nilcps.decompose({"cmb": cmb, "noise": noise}, **options, **more)

    whole = run(lambda alm: hp.alm2map(alm, 16), fields=TEB)
    assert whole.closure_error < 1e-9
    for at, field in enumerate(TEB):
        scalar, label = run(lambda alm, at=at: hp.alm2map(alm[at], 16)), f"cmb_{field}"
        own = whole.terms.query("p == q == @label").assign(p="cmb", q="cmb")
        assert largest_error(own.query("ell >= 2"), scalar.terms.query("ell >= 2")) < 1e-6
        assert relative_rms(whole.ilc_map(label), scalar.ilc_map("cmb")) < 1e-6
    expected = hp.anafast(whole.ilc_map("cmb_T"), whole.ilc_map("cmb_E"), lmax=12, iter=10)
    np.testing.assert_allclose(
        whole.total.query("p == 'cmb_T' and q == 'cmb_E'").analytic, expected, rtol=1e-8
    )


def in_car(alms):
    image = curvedsky.alm2map(
        alms, enmap.zeros((3, *(grid := enmap.fullsky_geometry(5 * utils.degree))[0]), grid[1])
    )
    enmap.write_map("m.fits", image)
    return {"unit": "K"}


def in_healpix(alms, convention="COSMO", order=(0, 1, 2)):
    stokes = hp.alm2map(alms, 16) * np.c_[[1, 1, -1 if convention == "IAU" else 1]]
    names = [f"{'IQU'[at]}_STOKES" for at in order]
    write_map(
        "m.fits",
        stokes[list(order)],
        "K",
        column_names=names,
        extra_header=[("POLCCONV", convention)],
    )
    return {}


FORMATS = {
    "healpix": in_healpix,
    "IAU": lambda alms: in_healpix(alms, "IAU"),
    "shuffled": lambda alms: in_healpix(alms, "IAU", (2, 0, 1)),
    "car": in_car,
    "alm": lambda alms: hp.write_alm("m.fits", list(alms)) or {"unit": "K"},
}


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_healpys_t_e_and_b(name):
    alms = random_alms(0)
    sky = simulator_for(polarised({"map": "m.fits"} | FORMATS[name](alms))).draw()["cmb"]
    assert relative_rms([to_complex(sky[field].alm[0]) for field in TEB], alms) < 1e-7


def test_a_map_of_one_column_is_unpolarised_but_maps_must_have_q_and_u():
    write_map("m.fits", hp.alm2map(random_alms(0)[0], 16), "K")
    config = polarised({"map": "m.fits"})
    assert list(simulator_for(config).draw()["cmb"]) == ["T"]
    assert_mentions(
        refusal(config | {"data": {"maps": dict.fromkeys("ab", "m.fits")}}), "m.fits has no Q and U"
    )
    only_tsz = config | {"fields": ["B"], "ilc": {"preserve": ["tsz"]}}
    assert "tSZ is not polarised" in refusal(only_tsz)


def test_the_cmb_has_cambs_spectra_and_the_same_t_as_before():
    config = polarised({"simulate": "cmb"}, nside=128, lmax=300)
    sky = simulator_for(config).draw()
    # CAMB's threads sum in no fixed order.
    alone = make_components(config | {"fields": ["T"]})["cmb"].alm
    np.testing.assert_allclose(sky["cmb"]["T"].alm, alone, rtol=1e-11)
    fields = np.array([sky["cmb"][field].alm[0] for field in TEB])
    tt, ee, bb, te = camb_spectra("cmb", 300)[:, 2:]
    found, count = cross_spectra(fields, fields)[..., 2:], modes(300)[2:]
    for measured, theory, variance in (
        (found[1, 1], ee, 2 * ee**2),
        (found[2, 2], bb, 2 * bb**2),
        (found[0, 1], te, tt * ee + te**2),
    ):
        assert np.mean((measured - theory) ** 2 * count / variance) == pytest.approx(1, abs=0.25)
    # Lensing is like white noise of 5 µK arcmin, and polarised noise is √2 of the temperature's.
    assert np.sqrt(bb[20:100].mean()) * 1e6 * 60 * 180 / np.pi == pytest.approx(4.8, abs=0.4)
    assert np.std(sky["noise"]["B"].alm) / np.std(sky["noise"]["T"].alm) == pytest.approx(
        2**0.5, rel=0.01
    )


def test_channels_without_polarised_noise_are_refused_by_field():
    config = small_config(fields=["B"])
    for channel in config["channels"]:
        channel["noise_pol_uk_arcmin"] = 0
    assert_mentions(refusal(config), "singular", "of B")


def test_a_monopole_of_t_closes_against_a_b_that_has_none():
    config = polarised({"simulate": "cmb"}, nside=32, lmax=64, weights={"lmax": 1})
    config["components"].append({"name": "dust", "simulate": "dust", "amplitude": 1e3})
    config["needlets"] = {"type": "cosine", "peaks": [0, 20, 65]}
    result = nilcps.analyse(config)
    assert closure(result.total, error_scale(result.terms, result.total)).error < 1e-9


def test_r_adds_the_recombination_bump():
    tensor = camb_spectra("tensor", 200)[2]
    dl = 1e12 * tensor * np.arange(201) * np.arange(1, 202) / (2 * np.pi)
    assert 75 < 20 + dl[20:].argmax() < 95
    assert dl[80] == pytest.approx(0.068, rel=0.15, abs=0)


def test_the_galaxy_has_its_published_power_and_is_no_simple_sky():
    galaxy = [{"name": name, "simulate": name} for name in ("dust", "synchrotron")]
    config = small_config(nside=64, lmax=128, fields=["E", "B"], components=[*galaxy, NOISE])
    config["channels"] = channels((23, 0, 1), (150, 0, 1), (353, 0, 1))
    config["bandpowers"] = {"edges": [2, 129]}
    factory, clean = simulator_for(config), np.clip(10 * (np.abs(heights(64)) - 0.5), 0, 1)
    skies = [factory.draw(number) for number in range(12)]

    def stokes(sky, name, channel):
        return healpix.to_map(np.array([sky[name][field].alm[channel] for field in "EB"]), 64)

    for name, channel, laws in (
        ("dust", 2, [(56, -0.32), (28, -0.16)]),
        ("synchrotron", 0, [(9, -0.7), (1.6, -0.93)]),
    ):
        found = np.mean(
            [power(healpix.from_map(clean * stokes(sky, name, channel), 128)) for sky in skies],
            axis=0,
        )
        expected = [1e-12 * np.mean(clean**2) * power_law_spectrum(*law, 80, 128) for law in laws]
        np.testing.assert_allclose(
            found[:, 60:100].sum(axis=1), np.sum(np.array(expected)[:, 60:100], axis=1), rtol=0.25
        )
    dust, low, synchrotron = (
        stokes(skies[0], *key)[0] for key in (("dust", 2), ("dust", 1), ("synchrotron", 0))
    )
    assert dust[np.abs(heights(64)) < 0.1].std() > 4 * dust[clean == 1].std()
    assert np.mean(dust[clean == 1] ** 4) > 3.5 * np.mean(dust[clean == 1] ** 2) ** 2
    assert (
        0.05
        < np.mean(
            [
                np.corrcoef(*(sky[n]["B"].alm[1, 900:] for n in ("dust", "synchrotron")))[0, 1]
                for sky in skies
            ]
        )
        < 0.3
    )
    assert 0.98 < np.corrcoef(dust, low)[0, 1] < 0.9995
    assert synchrotron.std() > 0


@pytest.mark.parametrize("apodised_input", [False, True])
def test_on_a_cap_e_does_not_leak_and_b_comes_back(apodised_input):
    config = small_config(nside=128, lmax=256, fields=["E", "B"], cosmology={"r": 0.01})
    config |= {
        "channels": channels((150, 0, 0)),
        "components": [{"name": "cmb", "simulate": "cmb"}],
    }
    config["bandpowers"] = {"apodise_deg": 10, "edges": [2, 30, 50, 75, 100, 150, 200, 257]}
    distance = np.degrees(np.arcsin(heights(128)) - np.arcsin(0.76))
    mask = np.sin(np.pi / 2 * np.clip(distance / 3, 0, 1)) ** 2 if apodised_input else distance > 0
    result = nilcps.analyse(config | {"mask": write_map("cap.fits", mask)})
    assert result.closure_error < 1e-9
    leakage = (
        result.bandpower_budget().query("part == 'leakage' and 30 <= ell_min < 200").equivalent_r
    )
    change = result.table("mask_effect").query("p == 'cmb_B' and 50 <= ell_min < 200").change
    print(f"leak as r: {leakage.abs().max():.1e}, change of B: {change.abs().max():.3f}")
    assert len(leakage) == 5
    assert leakage.abs().max() < 1e-4
    assert change.abs().max() < 0.05
    signal = result.table("equivalent_r").query("part == 'signal'").r.item()
    assert 0.01 < signal < 0.1


def test_the_leakage_line_is_what_a_sky_of_pure_e_leaves():
    alms = random_alms(0, 40)
    config = polarised(
        {"map": "m.fits"}, nside=32, lmax=40, fields=["B"], mask={"cap_radius_deg": 70}
    )
    config |= {"channels": channels((150, 0, 0)), "bandpowers": {"edges": [2, 20, 41]}}
    budgets = []
    for kept in ([1, 1, 1], [1, 1, 0]):
        write_map("m.fits", hp.alm2map(alms * np.c_[kept], 32), "K")
        result = nilcps.analyse(config)
        budgets.append(result.bandpower_budget())
    np.testing.assert_allclose(
        budgets[0].query("part == 'leakage'").power,
        budgets[1].query("part == 'total'").power,
        rtol=1e-5,
    )
    assert "unreliable near the edge" in result.warnings[0]
    assert "cannot be trusted at ℓ = 2 to 40" in result.warnings[-1]


def test_wmaps_e_map_is_the_scalar_ilc_of_healpys():
    paths = [next(shared("reference/wmap").glob(f"*_{band}_v4_udgraded32.fits")) for band in "VW"]
    config = small_config(nside=32, lmax=48, channels=channels((61, 0, 0), (94, 0, 0)))
    config["components"] = [
        {"name": "sky", "maps": dict(zip(("f61", "f94"), paths, strict=True)), "unit": "mK"}
    ]
    found = nilcps.analyse(config | {"fields": ["E"]}).ilc_map("cmb_E")
    scalars = [
        hp.alm2map(hp.map2alm(hp.read_map(path, (0, 1, 2)), lmax=48)[1], 32) for path in paths
    ]
    config["components"][0]["maps"] = dict(zip(("f61", "f94"), scalars, strict=True))
    assert relative_rms(found, nilcps.analyse(config).ilc_map("cmb")) < 1e-3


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
    own = {
        "needlets": {"type": "cosine", "peaks": [0, 6, 13]},
        "channels": ["f150", "f350"],
        "bias_tolerance": 0.3,
    }
    config["ilc"] |= {"preserve": ["cmb", "tsz"], "per_field": {"B": own}}
    config |= {
        "figures": {"dpi": 30},
        "compare_deprojections": [["dust"]],
        "bandpowers": {"edges": [2, 7, 13]},
    }
    workdir.run(config)
    return workdir, config, nilcps.open_results(workdir.path / "results")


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
        found, expected = (
            table.query("ell >= 2")
            for table in (workdir.table("terms"), nilcps.analyse(config).terms)
        )
        assert largest_error(found, expected) < 1e-8
        pd.testing.assert_index_equal(found.columns, expected.columns)


def test_a_components_maps_without_q_and_u_are_unpolarised_unless_only_some_lack_them():
    iqu = hp.alm2map(random_alms(0), 16)
    config = polarised({"map": write_map("iqu.fits", iqu, "K")})
    maps = dict.fromkeys("ab", write_map("t.fits", iqu[0], "K"))
    config["components"].append({"name": "cib", "maps": maps, "apply_beams": True})
    assert list(simulator_for(config).draw()["cib"]) == ["T"]
    maps["b"] = "iqu.fits"
    assert "t.fits has no Q and U" in refusal(config)
