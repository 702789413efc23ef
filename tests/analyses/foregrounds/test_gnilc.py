"""GNILC, the template from its maps, and the likelihood that fits it."""

from itertools import product

import healpy as hp
import numpy as np
import pytest
import scipy.linalg

import nilcps
from nilcps._analyses.foregrounds.tables import Template
from nilcps._analyses.likelihood.expectation import Selection
from nilcps._analyses.likelihood.plan import LikelihoodAnalysis
from nilcps._analyses.registry import plan_of
from nilcps._config.load import validate
from nilcps._files.written import WrittenFiles
from nilcps._ilc.gnilc import AKAIKE_EDGE, gnilc_weights
from nilcps._spectra.bandpower_budget import ComponentBandpowers
from support import (
    NOISE,
    assert_mentions,
    assert_same_results,
    channels,
    heights,
    power_law,
    random_map,
    refusal,
    relative_rms,
    shared,
    write_map,
)

GHZ = [30, 90, 150, 220, 353]
NSIDE, LMAX = 32, 64
EDGES = [4, 25, 45, 65]
CMB = power_law("cmb", 30, 2)


def config(ilc=(), **changes):
    return {
        "nside": NSIDE,
        "lmax": LMAX,
        "channels": channels(*((ghz, 0, 300) for ghz in GHZ)),
        "components": [CMB, power_law("dust", 1e5, 2), power_law("synchrotron", 1e4, 2), NOISE],
        "needlets": {"type": "cosine", "peaks": [0, 65]},
        "ilc": {"preserve": ["cmb"], "bias_tolerance": 0.02} | dict(ilc),
        "weights": {"tolerance": 1e-4},
        "bandpowers": {"edges": EDGES},
        "foregrounds": {},
        "terms": {"granularity": "block"},
    } | changes


def as_published(sky, nuisance, extra, response):
    """Remazeilles et al.'s steps, one by one."""
    root = scipy.linalg.sqrtm(nuisance)
    values, vectors = (
        part[..., ::-1]
        for part in np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, sky).T))
    )
    rest = values - np.log(values) - 1
    modes = np.argmin([2 * m + rest[m:].sum() for m in range(len(values) + 1)]) + extra
    kept, inverse = root @ vectors[:, :modes], np.linalg.inv(sky)
    fitted = np.column_stack([kept, *response])
    return np.column_stack([kept, *(0 * response)]) @ np.linalg.solve(
        fitted.T @ inverse @ fitted, fitted.T @ inverse
    )


@pytest.mark.parametrize(("extra", "deprojected"), list(product((-1, 0, 1), (0, 1))))
def test_the_weights_are_the_published_ones_away_from_the_edge(extra, deprojected):
    rng = np.random.default_rng(0)
    basis, response = rng.normal(size=(5, 5)), rng.normal(size=(deprojected, 5))
    sky, nuisance = basis * [900, 8, 2.5, 1.3, 1.1] @ basis.T, basis @ basis.T
    result = gnilc_weights(np.array([sky, nuisance]), AKAIKE_EDGE, extra, response)
    np.testing.assert_allclose(result, as_published(sky, nuisance, extra, response), atol=1e-7)


def test_a_mode_fades_in_where_akaikes_criterion_takes_it():
    assert AKAIKE_EDGE - np.log(AKAIKE_EDGE) - 1 == pytest.approx(2)
    values = AKAIKE_EDGE * np.linspace(0.7, 1.3, 61)
    (kept,) = gnilc_weights(
        np.array([values, values**0])[:, None, None], AKAIKE_EDGE, 0, np.zeros((0, 1))
    )[0]
    assert kept[[0, 30, -1]] == pytest.approx([0, 0.5, 1], abs=1e-4)
    assert 0 < np.diff(kept).min() <= np.diff(kept).max() < 0.11


@pytest.fixture(scope="module")
def two_skies():
    """Dust everywhere, and synchrotron in the north alone."""
    north = np.clip(4 * heights(NSIDE), 0, 1) ** 2
    maps = {
        "dust": random_map(0, NSIDE, 50, 1e-5),
        "synchrotron": north * random_map(1, NSIDE, 50, 3e-6),
    }
    components = [
        CMB,
        NOISE,
        *({"name": y, "sed": y, "map": template} for y, template in maps.items()),
    ]
    raw = config(
        {"bias_tolerance": 0.1}, components=components, needlets={"type": "cosine", "peaks": [0]}
    )
    true = sum(np.outer(nilcps.spectral_response(y, GHZ), template) for y, template in maps.items())
    return nilcps.analyse(raw), true


def test_the_modes_are_those_of_each_place(two_skies):
    (modes,) = two_skies[0].foreground_modes()
    assert set(modes[heights(NSIDE) > 0.5]) == {2}
    assert set(modes[heights(NSIDE) < -0.4]) == {1}


def test_the_budget_is_what_healpy_finds_in_the_maps(two_skies):
    result, true = two_skies
    budget = result.table("foreground_budget").pivot_table(
        "power", "ell_min", ["channel", "part"], "sum"
    )
    for ghz, pixels in zip(GHZ, true, strict=True):
        of_channel, made = budget[f"f{ghz}"], result.foreground_map(f"f{ghz}")
        for part, values in {"foregrounds": pixels, "map": made, "error": made - pixels}.items():
            spectrum = np.add.reduceat(hp.anafast(values, lmax=LMAX), EDGES[:-1]) / np.diff(EDGES)
            np.testing.assert_allclose(of_channel[part], spectrum, rtol=0.01)
        np.testing.assert_allclose(
            of_channel.lost + of_channel.let_in + of_channel.cross, of_channel.error, rtol=1e-9
        )
    assert (budget["f353"].lost < 1e-3 * budget["f353"].foregrounds).all()
    # At 150 GHz the CMB is most of the sky, and the map holds little of it.
    assert (budget["f150"].let_in < 0.2 * result.bandpowers().power.to_numpy()).all()
    assert "foreground_f150" in set(result.table("band_limit").p)


def test_the_band_limit_warns_of_gnilcs_maps_apart():
    weights = {"lmax": 2, "warn_above": 1e-6}
    result = nilcps.analyse(
        config({"deproject": ["dust", "synchrotron", "tsz", "mu"]}, weights=weights)
    )
    assert [line.split(" changes")[0] for line in result.warnings] == ["Smoothing GNILC's weights"]


@pytest.mark.parametrize("listed", [[], ["drift"]])
def test_a_noise_that_is_no_nuisance_is_warned_of(listed, caplog):
    raw = config(foregrounds={"nuisance": ["cmb", "noise", *listed]})
    raw["components"].append(NOISE | {"name": "drift"})
    plan_of(validate(raw))
    assert caplog.text.count("for a foreground") == ("noise drift" in caplog.text) == (not listed)


def test_a_deprojected_response_is_not_let_in():
    def let_in(keys):
        budget = nilcps.analyse(config(foregrounds=keys)).table("foreground_budget")
        return budget.query("part == 'let_in' and component == 'cmb'").power.sum()

    assert let_in({"deproject": ["cmb"]}) < 1e-20 * let_in({})


@pytest.mark.parametrize("splits", [1, 2])
def test_the_template_is_a_residual_that_a_constraint_leaves(splits):
    """So it is known: 0.05 of the dust's map. The data have no model, or one with other dust."""
    ilc = {"deproject": ["dust", "synchrotron"], "partial_deprojection": {"dust": 0.05}}
    mock = {"components": [CMB, power_law("dust", 4e4, 2), power_law("synchrotron", 1e4, 2), NOISE]}
    raw = config(ilc, splits=splits, data={"mock": mock})
    result = nilcps.analyse(raw)
    tables = dict(list(result.table("foreground_template").groupby("sky")))
    for sky, dl in (("model", 1e5), ("data", 4e4)):
        expected = 0.05**2 * 1e-12 * dl * 2 * np.pi / 50**2
        assert (abs(tables[sky].power - expected) < 3 * tables[sky].error).all()
        assert (tables[sky].error < 0.1 * expected).all()
    np.testing.assert_allclose(result.table("foreground_share").share, 1, atol=0.03)
    if splits == 2:
        # Without a model or a noise level, CAMB gives the CMB, and the splits the noise.
        maps = {
            f"f{ghz}": [
                result.foreground_map(f"f{ghz}") + random_map(9 * ghz + n, NSIDE, LMAX, 1e-7)
                for n in (0, 1)
            ]
            for ghz in GHZ
        }
        bare = raw | {
            "components": [],
            "data": {"maps": maps},
            "channels": channels(*((g, 0, 0) for g in GHZ)),
        }
        alone = nilcps.analyse(bare).table("foreground_template")
        np.testing.assert_allclose(alone.power, tables["data"].power, rtol=0.05)


@pytest.mark.parametrize("splits", [1, 2])
def test_the_nuisance_that_is_let_in_is_taken_out(splits):
    """With all modes kept and next to no foreground, it is the whole ILC map."""
    sky = [power_law("cmb", 2, 2), power_law("dust", 1e4, 2), NOISE]
    keys = {"foregrounds": {"extra_modes": 4}, "components": sky, "splits": splits}
    result = nilcps.analyse(config({"deproject": ["dust"], "domain": "pixel"}, **keys))
    template, whole = result.table("foreground_template"), result.bandpowers().power[:3]
    assert (abs(template.power) < 3 * template.error).all()
    assert (template.error < 0.13 * whole).all()


@pytest.mark.slow
def test_on_the_simons_observatory_it_holds_most_of_the_residual(monkeypatch):
    monkeypatch.chdir(shared("reference/so"))
    result = nilcps.analyse(nilcps.read_config("config.yaml") | {"foregrounds": {}})
    true = (
        result.bandpower_budget().query("component == 'galaxy' and ell_max < 75").power.to_numpy()
    )
    template = result.table("foreground_template").query("ell_max < 75")
    print("share below ℓ = 75:", template.power / true)
    assert (template.power > 0.4 * true).all()
    assert (template.power < true + template.error).all()


def test_a_template_replaces_the_foregrounds_and_their_products_but_not_a_nuisance():
    sky = [power_law("dust", 1), CMB, NOISE, power_law("radio", 1), power_law("cib", 1)]
    keys = {
        "foregrounds": {"nuisance": ["cmb", "noise", "radio"]},
        "likelihood": {"templates": "data"},
    }
    plan = plan_of(validate(config(components=sky, **keys)))
    settings = plan.of(LikelihoodAnalysis).settings
    assert settings.free == ["foregrounds", "noise", "radio"]
    pairs, template = np.random.default_rng(0).normal(size=(2, 5, 5, 1, 3)), np.array([[5.0, 7, 9]])
    parts = [
        ComponentBandpowers(pair, pair.copy(), *np.zeros((3, 1, 3)), [False]) for pair in pairs
    ]
    result = Selection(settings, plan.layout).simulations(parts, Template(template, None))
    pairs[:, *np.ix_([0, 4], [0, 4])] = pairs[:, 1, 1] = 0
    np.testing.assert_allclose(result.excess, pairs.sum(axis=(1, 2)) + template)
    assert list(result.residuals) == settings.free


@pytest.mark.slow
@pytest.mark.parametrize("has_model", [False, True])
def test_the_likelihood_removes_a_residual_that_its_model_lacks(has_model):
    cmb = {"name": "cmb", "simulate": "cmb"}
    ilc = {"deproject": ["dust"], "partial_deprojection": {"dust": 0.05}, "exclude_centre": True}
    raw = config(ilc, splits=2, components=[cmb, NOISE] * has_model, bandpowers={"bin_width": 8})
    raw["data"] = {"mock": {"components": [cmb, power_law("dust", 4e5, 2), NOISE]}}

    def fit(templates):
        keys = {"parameters": ["As"], "templates": templates, "skies": 4}
        return nilcps.analyse(raw | {"likelihood": keys}).fit().set_index("parameter")

    result, ignored = fit("data"), fit("none")
    assert abs(result.best["As"] - 2.1e-9) < 2.5 * result.sigma["As"]
    assert result.best["A_foregrounds"] == pytest.approx(1, abs=0.2)
    assert ignored.best["As"] - 2.1e-9 > 5 * result.sigma["As"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"foregrounds": {"nuisance": ["cmb"]}}, ["foregrounds.nuisance", "Add noise"]),
        ({"foregrounds": {"nuisance": ["noise", "dst"]}}, ["foregrounds.nuisance", "dust?"]),
        ({"foregrounds": {"extra_modes": 5}}, ["foregrounds.extra_modes", "from -4 to 4"]),
        (
            {"foregrounds": {"deproject": ["cmb", "ksz"]}},
            ["foregrounds.deproject", "Deproject less"],
        ),
        ({"components": [power_law("dust", 1), NOISE]}, ["the sky has no cmb"]),
        ({"channels": channels(*((g, 0, (g > 30 and 9) or 0) for g in GHZ))}, ["noise_uk_arcmin"]),
        ({"foregrounds": None, "likelihood": {"templates": "data"}}, ["foregrounds: {}"]),
        (
            {"foregrounds": {"nuisance": ["noise"]}, "likelihood": {"templates": "data"}},
            ["would hold the CMB"],
        ),
    ],
)
def test_refusals(changes, words):
    assert_mentions(refusal(config(**changes)), *words)


def test_a_tolerance_that_the_whole_sky_cannot_meet_is_warned_of(caplog):
    nilcps.check(config(foregrounds={"bias_tolerance": 1e-4}))
    first, second = caplog.messages
    assert_mentions(first, "Scale 0", "foregrounds.bias_tolerance", "whole sky")
    assert_mentions(second, "Scale 1", "reach 0.")


@pytest.mark.slow
@pytest.mark.xdist_group("foregrounds")
def test_the_workflow_gives_what_analyse_does_with_all_methods_at_once(workdir):
    sky = [{"name": name, "simulate": name} for name in ("cmb", "dust", "noise")]
    ilc = {
        "bias_tolerance": 0.1,
        "deproject": ["dust"],
        "partial_deprojection": {"dust": 0.01},
        "groups": {"ratio": ["f353", "f150"], "count": [0, 3]},
        "noise_debias": 0.3,
    }
    raw = config(
        ilc,
        nside=16,
        lmax=32,
        fields=["E", "B"],
        components=sky,
        data={"mock": {"components": sky}},
    )
    raw |= {
        "channels": channels(*((ghz, 0, 10) for ghz in GHZ[1:])),
        "needlets": {"type": "standard", "width": 2, "merge": [5]},
        "bandpowers": {
            "mask": {"latitude_cut_deg": 10},
            "apodise_deg": 10,
            "edges": [4, 14, 24, 33],
        },
        "compare_deprojections": [{"dust": 0.02}],
        "likelihood": {"parameters": ["r"], "templates": "data", "skies": 2},
        "figures": {"dpi": 40},
    }
    workdir.run(raw)
    result, expected = nilcps.analyse(raw), nilcps.open_results()
    assert_same_results(result, expected)
    np.testing.assert_allclose(result.fit().best, expected.fit().best, rtol=1e-4)
    np.testing.assert_array_equal(result.foreground_modes("B"), expected.foreground_modes("B"))
    stokes = hp.read_map("results/maps/foreground_f353.fits", None)
    assert relative_rms(result.foreground_map("f353"), stokes) < 1e-9
    b_modes = hp.alm2map(hp.map2alm(stokes, lmax=32)[2], 16)
    assert relative_rms(expected.foreground_map("f353_B"), b_modes) < 1e-3
    summary = (expected.path / "summary.txt").read_text()
    assert "On the model, GNILC's template holds" in summary
    assert "On the data, cmb_B gives r best with" in summary

    # Another constraint leaves GNILC's maps alone. Without the keys, their files go.
    raw["ilc"]["partial_deprojection"] = {}
    assert {"weights", "gnilc"} & set(workdir.run(raw, "--dry-run").jobs) == {"weights"}
    write_map("results/maps/foreground_mine.fits", np.zeros(12))
    WrittenFiles(expected.path).clean_up([], [])
    left = expected.path.glob("[msf]*/*.*")
    assert {path.name for path in left} == {"foreground_mine.fits"}


@pytest.mark.slow
def test_a_channel_that_a_field_leaves_out_has_no_map_of_it(workdir):
    sky = [CMB | {"spectrum_bb": CMB["spectrum"]}, {"name": "dust", "simulate": "dust"}, NOISE]
    per_field = {
        "T": {"channels": ["f90", "f150", "f220"]},
        "B": {"channels": ["f30", "f90", "f220"]},
    }
    raw = config(
        {"per_field": per_field, "bias_tolerance": 0.1},
        components=sky,
        fields="TEB",
        nside=8,
        lmax=16,
    )
    raw |= {"needlets": {"type": "cosine", "peaks": [0]}, "bandpowers": {}}
    raw["components"][0]["spectrum_ee"] = CMB["spectrum"]
    result = nilcps.analyse(raw)
    for name in ("f30_T", "f150_B", "f150", "f353"):
        with pytest.raises(nilcps.InputError, match=f"{name} serves no scale"):
            result.foreground_map(name)
    i, q, _ = result.foreground_map("f30")
    assert np.isnan(i).all()
    assert q.all()
    workdir.run(raw, "results/maps/foreground_f30.fits")
    names = {path.stem.removeprefix("foreground_") for path in workdir.path.rglob("foreground_*")}
    assert {name for name in names if name.startswith(("f30", "f150"))} == {
        "f30",
        "f30_E",
        "f30_B",
        "f150_T",
        "f150_E",
    }
    stored = hp.read_map("results/maps/foreground_f220_B.fits")
    assert relative_rms(stored, result.foreground_map("f220_B")) < 1e-9
