"""Partial deprojection, a set for each map, noise debiasing, MC-NILC and earlier weights."""

from pathlib import Path

import healpy as hp
import numpy as np
import pytest
import yaml

import nilcps
from nilcps._analyses.deprojections.choice import least_bias
from nilcps._analyses.registry import plan_of
from nilcps._cli import main
from nilcps._config.load import validate
from nilcps._files import store
from support import (
    NOISE,
    assert_mentions,
    assert_same_results,
    channels,
    heights,
    power_law,
    random_map,
    relative_rms,
    write_map,
)

GHZ = [90, 150, 220, 353]
NSIDE, LMAX = 32, 64


def config(ilc=(), **changes):
    return {
        "nside": NSIDE,
        "lmax": LMAX,
        "channels": channels(*((ghz, 0, 300) for ghz in GHZ)),
        "components": [power_law("cmb", 1e3), power_law("dust", 1e5), NOISE],
        "needlets": {"type": "cosine", "peaks": [0, 40, 65]},
        "ilc": {"preserve": ["cmb"], "bias_tolerance": 0.05} | dict(ilc),
        "weights": {"tolerance": 1e-4},
        "terms": {"granularity": "block"},
    } | changes


def refusal(raw):
    with pytest.raises(nilcps.InputError) as caught:
        nilcps.check(raw)
    return str(caught.value)


def weights(found, p="cmb", scale=1):
    return np.array([found.weight_map(p, channel, scale) for channel in range(len(GHZ))])


def response(name):
    return nilcps.spectral_response(name, GHZ)


def residual(found, y="dust"):
    rows = found.terms.query("p == q and y == z == @y and ell > 1")
    return rows.analytic @ (2 * rows.ell + 1)


def best_weights(covariance, responses, wanted):
    """Lagrange's solution."""
    inverse = np.linalg.solve(covariance, responses.T)
    return inverse @ np.linalg.solve(responses @ inverse, wanted)


def white_sky(seed, rms, count=1):
    return np.array([random_map(seed + at, NSIDE, LMAX, rms) for at in range(count)])


def from_maps(ilc, **skies):
    components = [
        {"name": y, "maps": {f"f{ghz}": one for ghz, one in zip(GHZ, maps, strict=True)}}
        for y, maps in skies.items()
    ]
    return config(ilc, components=components, needlets={"type": "cosine", "peaks": [0]})


class TestDeprojection:
    def test_a_partial_one_is_the_least_variance_with_that_response(self):
        sky = white_sky(0, 1e-6, 4) + np.outer(response("dust_dbeta"), white_sky(9, 1e-4))
        names = ["dust", "dust_dbeta"]
        ilc = {"domain": "pixel", "deproject": names, "partial_deprojection": {"Dust_dBeta": 0.01}}
        found = nilcps.analyse(from_maps(ilc, sky=sky))
        responses = np.array([response(name) for name in ("cmb", *names)])
        expected = best_weights(np.cov(sky), responses, [1, 0, 0.01])
        np.testing.assert_allclose(weights(found, scale=0)[:, 0], expected, atol=2e-3)
        np.testing.assert_allclose(
            responses @ weights(found, scale=0)[:, 0], [1, 0, 0.01], atol=1e-9
        )

    def test_each_map_is_as_if_it_were_solved_alone(self):
        own = {
            "cmb": {"deproject": ["tsz", "dust"], "partial_deprojection": {"dust": 0.02}},
            "tsz": {"deproject": [["cmb"], [], ["cib"]]},
            "ksz": {"deproject": ["mu", "free_free"]},
        }
        together = nilcps.analyse(config({"preserve": list(own), "per_map": own}))
        assert together.closure_error < 1e-9
        for p, keys in own.items():
            alone = nilcps.analyse(config({"preserve": [p]} | keys))
            assert relative_rms(together.ilc_map(p), alone.ilc_map(p)) < 1e-3
        # In their cross-spectrum, the dust is what each map leaves of it.
        np.testing.assert_allclose(response("dust") @ weights(together), 0.02, rtol=1e-6)
        cross = together.total.query("p == 'cmb' and q == 'ksz'").analytic
        maps = together.ilc_map("cmb"), together.ilc_map("ksz")
        np.testing.assert_allclose(cross[2:], hp.anafast(*maps, lmax=LMAX)[2:], rtol=1e-3)

    def test_a_label_overrules_a_name_and_a_name_its_field(self):
        ilc = {
            "preserve": ["cmb", "ksz"],
            "per_field": {"E": {"deproject": ["dust"]}},
            "per_map": {"cmb": {"deproject": ["cib"]}, "CMB_b": {"deproject": []}},
        }
        found = validate(config(ilc, fields=["E", "B"]))
        removed = [list(found.deprojected_in(f, p)[0]) for p, f in found.layout.maps.values()]
        assert removed == [["cib"], ["dust"], [], []]

    def test_decompose_takes_a_response_that_only_one_map_names(self):
        own = [1, 2, 4, 9]
        found = nilcps.decompose(
            {"sky": white_sky(0, 1e-6, 4)},
            frequencies_ghz=GHZ,
            filters=np.ones((1, LMAX + 1)),
            preserve="cmb",
            responses={"dust": own},
            ilc={"per_map": {"cmb": {"deproject": ["dust"]}}},
        )
        np.testing.assert_allclose(own @ weights(found, scale=0), 0, atol=1e-9)


class TestChoice:
    """Noise hides the dust in single modes, so the ILC leaves it, and it adds up over the bins."""

    CHOICES = ([], ["dust"], ["dust", "dust_dbeta", "tsz"], {"dust": 0.2})

    def table(self, dust, **changes):
        sky = [power_law("cmb", 1, 2), power_law("dust", dust, 2), NOISE]
        keys = {"data": {"mock": {"components": sky}}, "compare_deprojections": self.CHOICES}
        raw = config({"domain": "pixel"}, components=sky, bandpowers={"bin_width": 16}, **keys)
        raw["channels"] = channels(
            *((ghz, 0, noise) for ghz, noise in zip(GHZ, (200, 200, 400, 4000), strict=True))
        )
        return nilcps.analyse(raw | changes).table("deprojection_choice").set_index("deproject")

    def test_the_models_bias_is_its_residual(self):
        model = self.table(300).query("sky == 'model'")
        assert model.index[model.best].tolist() == ["dust"]
        assert model.bias["dust"] == pytest.approx(0, abs=1e-12)
        assert model.bias["dust=0.2"] == pytest.approx(0.2**2 * 300, rel=0.2, abs=0)

    @pytest.mark.parametrize("splits", [1, 2])
    def test_the_data_alone_choose_well_and_never_the_noisiest(self, splits):
        for dust, right in ((1e-6, "nothing"), (300, "dust")):
            skies = [self.table(dust, splits=splits, seed=n, components=[]) for n in range(12)]
            best = [one.index[one.best][0] for one in skies]
            assert best.count(right) >= 10
            assert set(best) <= {"nothing", "dust"}
        known = self.table(300, splits=splits).query("sky == 'model'").bias["nothing"]
        assert 0.5 * known < np.mean([one.bias["nothing"] for one in skies]) < 1.2 * known

    def test_a_chance_excess_over_a_very_noisy_ilc_shows_no_bias(self):
        covariances = np.array([1.0, 1e4])[:, None, None]
        assert least_bias(np.ones(1), 0, np.array([[0], [-300.0]]), covariances) == 0
        assert least_bias(np.ones(1), 0, np.array([[0], [-900.0]]), covariances) > 700


class TestNoiseDebias:
    @pytest.mark.parametrize("share", [0.4, 0.8])
    def test_it_takes_that_share_of_the_noise_from_the_covariance(self, share):
        noise = white_sky(0, 1e-6, 4) * np.array([[1], [2], [1], [3]])
        sky = white_sky(10, 1e-6, 4) + np.outer(response("dust"), white_sky(9, 1e-5))
        ilc = {"domain": "pixel", "noise_debias": share}
        found = weights(nilcps.analyse(from_maps(ilc, sky=sky, noise=noise)), scale=0)[:, 0]
        plain, debiased = (
            best_weights(np.cov(sky + noise) - one * np.cov(noise), np.ones((1, 4)), [1])
            for one in (0, share)
        )
        assert relative_rms(found, debiased) < 0.05 * relative_rms(plain, debiased)

    def test_too_much_stated_noise_is_warned_of(self):
        raw = from_maps({"noise_debias": 0.5}, sky=white_sky(0, 1e-8, 4))
        assert any("not positive definite" in line for line in nilcps.analyse(raw).warnings)

    def test_all_of_the_splits_noise_is_cross_split_and_none_is_the_plain_ilc(self):
        plain, mixed, cross = (
            nilcps.analyse(config(ilc, splits=2))
            for ilc in ({}, {"noise_debias": [0, 1, 1]}, {"covariance": "cross_split"})
        )
        np.testing.assert_array_equal(weights(mixed, scale=0), weights(plain, scale=0))
        np.testing.assert_array_equal(weights(mixed), weights(cross))

    def test_drawn_noise_does_what_the_splits_do(self):
        sky = [power_law("cmb", 1, 2), power_law("dust", 300, 2), NOISE]
        plain, drawn, split = (
            residual(
                nilcps.analyse(
                    config(
                        {"domain": "pixel", "noise_debias": share}, components=sky, splits=splits
                    )
                )
            )
            for share, splits in ((0, 1), (0.7, 1), (0.7, 2))
        )
        assert drawn < 0.3 * plain
        assert drawn == pytest.approx(split, rel=0.3, abs=0)


class TestGroups:
    @pytest.mark.parametrize("count", [3, 20])
    def test_each_value_of_a_label_map_gets_its_own_ilc(self, count):
        borders, height = np.array([0.34, 0.7]), heights(NSIDE)
        labels = np.searchsorted(borders, height)
        sky = white_sky(0, 1e-6, 4) * np.array([[1, 2, 3, 1], [3, 1, 1, 2], [2, 3, 1, 1]])[labels].T
        # Which group a pixel on a border joins is a matter of its grid.
        inland = np.abs(height - borders[:, None]).min(axis=0)
        sky = np.array([hp.smoothing(one * np.clip(10 * inland, 0, 1), lmax=LMAX) for one in sky])
        ilc = {"groups": {"tracer": 1.5 + labels, "count": count}}
        found = weights(nilcps.analyse(from_maps(ilc, sky=sky)), scale=0)
        for label in range(3):
            expected = best_weights(np.cov(sky[:, labels == label]), np.ones((1, 4)), [1])
            middle = (labels == label) & (inland > 0.08)
            np.testing.assert_allclose(found[:, middle].mean(axis=1), expected, atol=0.005)

    def test_they_clean_what_a_kernel_mixes(self):
        """A plain ILC must null the dust's moment too, and pays for that in noise."""
        sed = {"type": "power_law", "reference_ghz": 353}
        index = 3 + 0.1 * np.sin(5 * heights(NSIDE))
        ends = [response(sed | {"beta": beta})[:, None] for beta in (2.9, 3.1)]
        responses = ends[0] + (ends[1] - ends[0]) * (index - 2.9) / 0.2
        skies = {
            "dust": responses * random_map(7, NSIDE, LMAX - 16, 2e-4),
            "noise": white_sky(0, 1e-6, 4),
        }

        def left(ilc):
            raw = from_maps({"bias_tolerance": 0.002} | ilc, **skies)
            found = nilcps.analyse(raw | {"foregrounds": {"nuisance": ["noise"]}})
            assert found.closure_error < 1e-9
            return residual(found) + residual(found, "noise")

        plain = left({})
        assert left({"groups": {"tracer": index, "count": 10}}) < 0.8 * plain
        assert left({"groups": {"tracer": ["f353", "f150"], "count": 10}}) < 0.8 * plain

    def test_their_ilc_bias_is_the_closed_forms_and_exclude_centre_removes_it(self):
        count, tracer = 40, random_map(3, NSIDE, 6)
        sky = [power_law("cmb", 1e3, 2), NOISE]

        def bias(exclude):
            ilc = {"groups": {"tracer": tracer, "count": count}, "exclude_centre": exclude}
            found = nilcps.analyse(
                config(ilc, components=sky, needlets={"type": "cosine", "peaks": [0]})
            )
            assert any("ILC bias" in line for line in found.warnings) != exclude
            power = found.budget(LMAX).groupby("part").power.sum()
            return power["ilc_bias"] / power["signal"]

        most = -2 * 3 * count / (LMAX + 1) ** 2
        # A blend of two groups has less of a place's own modes than one has.
        assert most < bias(False) < 0.4 * most
        assert abs(bias(True)) < 0.25 * abs(bias(False))

    def test_a_scale_without_groups_is_the_plain_ilcs(self):
        groups = {"tracer": heights(NSIDE), "count": [0, 0, 5]}
        plain, mixed = (nilcps.analyse(config(ilc)) for ilc in ({}, {"groups": groups}))
        np.testing.assert_array_equal(weights(mixed), weights(plain))
        assert relative_rms(weights(mixed, scale=2), weights(plain, scale=2)) > 0.01


TRACER = {"tracer": heights(NSIDE)}


@pytest.mark.parametrize(
    ("ilc", "changes", "words"),
    [
        ({"partial_deprojection": {"dust": 0.1}}, {}, ["dust is not deprojected", "ilc.deproject"]),
        ({"per_map": {"cmbb": {"deproject": ["dust"]}}}, {}, ["ilc.per_map", "Did you mean cmb?"]),
        ({"per_map": {"cmb": {"deproject": ["cmb"]}}}, {}, ["cmb appears 2 times"]),
        (
            {"per_map": {"cmb": {"deproject": ["dust", "tsz", "mu", "rsz"]}}},
            {},
            ["5 constraints", "for cmb", "Deproject less"],
        ),
        (
            {"groups": TRACER | {"count": 100}},
            {},
            ["ilc.groups.count", "scale 0", "[62, 100, 100]"],
        ),
        (
            {"groups": TRACER | {"count": 50}, "covariance_mask": {"latitude_cut_deg": 30}},
            {},
            ["ilc.groups.count", "[31, 50, 50]"],
        ),
        ({"groups": TRACER | {"count": [2, 2]}}, {}, ["ilc.groups.count", "2 values for 3 scales"]),
        (
            {"groups": TRACER | {"count": 2}, "domain": "harmonic", "bin_width": 9},
            {},
            ["ilc.groups", "harmonic"],
        ),
        ({"groups": {"tracer": np.ones(12), "count": 2}}, {}, ["same everywhere"]),
        ({"groups": {"count": 2}}, {}, ["either tracer"]),
        ({"groups": {"ratio": ["f90", "f151"], "count": 2}}, {}, ["ilc.groups.ratio", "f150?"]),
        (
            {
                "groups": {"ratio": ["f90", "f353"], "count": 2},
                "per_field": {"T": {"channels": ["f90", "f150"]}},
            },
            {},
            ["ilc.groups.ratio", "Name others"],
        ),
        ({"noise_debias": 1.5}, {}, ["ilc.noise_debias", "1"]),
        ({"noise_debias": 0.5, "covariance": "cross_split"}, {"splits": 2}, ["Keep one"]),
        (
            {"noise_debias": 0.5},
            {"channels": channels(*((g, 0, 0) for g in GHZ))},
            ["noise_uk_arcmin"],
        ),
        (
            {"noise_debias": 0.5},
            {"weights": {"backend": "pyilc", "path": "."}},
            ["ilc.noise_debias", "native"],
        ),
        (
            {},
            {"weights": {"backend": "nilcps_output", "directory": "nowhere"}},
            ["nowhere", "run.json"],
        ),
    ],
)
def test_refusals(ilc, changes, words):
    assert_mentions(refusal(config(ilc, **changes)), *words)


@pytest.mark.xdist_group("earlier")
def test_an_earlier_runs_weights_go_onto_other_maps(workdir):
    sky = config()["components"]
    first = config(
        {"preserve": ["tsz", "cmb"], "deproject": ["dust"]},
        data={"mock": {"components": sky}},
        output_dir="first",
        frame="galactic",
        figures={"dpi": 40},
    )
    # Its weights and its record are all that is read, and the report would take most of the time.
    workdir.run(first, "--until", "weights")
    store.save_record(Path("first/run.json"), plan_of(validate(first)).setup.description)
    earlier, other = nilcps.analyse(first), white_sky(0, 1e-6, 4)
    raw = from_maps({}, other=other) | {"needlets": first["needlets"], "figures": {"dpi": 40}}
    raw["components"][0]["maps"] = {
        name: write_map(f"{name}.fits", one, "K")
        for name, one in raw["components"][0]["maps"].items()
    }
    raw["channels"].reverse()
    raw["weights"] = {"backend": "nilcps_output", "directory": "first"}
    workdir.run(raw)
    found = nilcps.open_results()
    assert_same_results(nilcps.analyse(raw), found)

    for sky, results in (
        ("data", found),
        ("model", nilcps.analyse(raw | {"weights": raw["weights"] | {"of": "model"}})),
    ):
        expected = 0
        for scale, window in enumerate(nilcps.cosine_needlets([0, 40, 65], LMAX)):
            pixels = sum(
                earlier.weight_map("cmb", at, scale, sky)
                * hp.smoothing(one, beam_window=window, lmax=LMAX)
                for at, one in enumerate(other)
            )
            expected += hp.smoothing(pixels, beam_window=window, lmax=LMAX)
        assert relative_rms(results.ilc_map("cmb"), expected) < 3e-3

    moved = [one | {"frequency_ghz": 1.1 * one["frequency_ghz"]} for one in raw["channels"]]
    for changes, words in [
        ({"needlets": {"type": "cosine", "peaks": [0, 30, 65]}}, ["another filter at scale 0"]),
        ({"ilc": {"preserve": ["mu"]}}, ["has no mu map", "tsz, cmb"]),
        ({"ilc": {"preserve": ["cmb"], "deproject": ["radio"]}}, ["does not remove"]),
        ({"ilc": {"preserve": ["tsz"]}, "channels": moved}, ["Σ g w", "frequencies"]),
        (
            {"ilc": {"preserve": ["cmb"], "per_field": {"T": {"channels": ["f90"]}}}},
            ["uses channel f150"],
        ),
        ({"frame": "equatorial"}, ["galactic", "Set frame"]),
    ]:
        assert_mentions(refusal(raw | changes), "weights.directory", *words)
    assert "Choose another" in workdir.run(raw | {"output_dir": "first/"}, succeeds=False).output


def test_convert_takes_pyilcs_relativistic_sz_and_mu(workdir):
    Path("seds.yml").write_text("kT_e_keV: 8\n")
    old = {
        "ELLMAX": LMAX,
        "N_side": NSIDE,
        "wavelet_type": "GaussianNeedlets",
        "GN_FWHM_arcmin": [300],
        "taper_width": 0,
        "bandpass_type": "DeltaBandpasses",
        "freqs_delta_ghz": GHZ,
        "freq_map_files": [
            write_map(f"{i}.fits", one, "K") for i, one in enumerate(white_sky(0, 1e-6, 4))
        ],
        "beam_type": "Gaussians",
        "beam_FWHM_arcmin": [0] * 4,
        "ILC_preserved_comp": "mu",
        "N_deproj": 2,
        "ILC_deproj_comps": ["rSZ", "CMB"],
        "param_dict_file": "seds.yml",
    }
    Path("old.yml").write_text(yaml.safe_dump(old))
    assert main(["convert", "old.yml"]) == 0
    responses = np.array(
        [response(one) for one in ("mu", {"type": "rsz", "electron_kev": 8}, "cmb")]
    )
    gains = responses @ weights(nilcps.analyse("config.yaml"), "mu")
    np.testing.assert_allclose(gains.T, np.tile([1, 0, 0], (gains.shape[1], 1)), atol=1e-8)
