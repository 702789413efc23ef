"""Blank patches in a channel, and what the sky outside the analysis mask does to the weights."""

import healpy as hp
import numpy as np
import pytest

import nilcps
from cases.stokes_layouts import in_car
from nilcps._sphere.healpix import Healpix
from support import assert_mentions, random_map, relative_rms, shared, small_config

pytestmark = pytest.mark.usefixtures("workdir")

NSIDE = 32
X, _, Z = hp.pix2vec(NSIDE, np.arange(12 * NSIDE**2))
NORTH = 1.0 * (Z > 0)
PINHOLE = 1.0 * (np.arange(len(Z)) >= 4)
SKY = random_map(0, NSIDE)
A, B = SKY + np.random.default_rng(1).normal(0, 1e-6, (2, len(SKY)))


def observed(a=A, b=B, **changes):
    return small_config(components=[], data={"maps": {"a": a, "b": b}}) | changes


def logged_by_check(config, caplog):
    nilcps.check(config)
    return caplog.messages


def in_car_with_zeros():
    whole = in_car()[0]
    return observed(whole, whole * (whole.posmap()[0] > 0))


@pytest.mark.parametrize(
    ("config", "words"),
    [
        (observed(b=B * NORTH), ["exactly 0 on 51%"]),
        (observed(b=np.where(Z > -0.8, B, -1e-3)), ["exactly -0.001 on 9.8%"]),
        (observed(b=B * (np.arange(len(B)) % 50 > 0)), ["exactly 0 on 2%"]),
        (observed(b=np.round(B, 6) * NORTH), ["exactly 0"]),
        (observed(A * (Z > -0.5), B * NORTH), []),
        (observed([A, B], [A, B * NORTH], splits=2), []),
        (observed(np.array([A, A, A]), np.array([B, B, B * NORTH]), fields="E"), []),
        (observed([A, B], [A * PINHOLE, B * NORTH], splits=2), ["51%"]),
        (observed(np.array([A, A, A]), np.array([B, B * PINHOLE, B * NORTH]), fields="E"), ["51%"]),
        (observed(b=np.where(Z > 0.2, 1e-3, B * (Z > -0.6))), ["exactly 0.001"]),
        (observed(b=B * NORTH, mask=1.0 * (Z > -0.3)), ["Add a mask"]),
        (in_car_with_zeros(), []),
        (
            small_config(
                components=[
                    {"name": y, "sed": "cmb", "maps": {"a": m, "b": m * NORTH}}
                    for y, m in (("cmb", SKY), ("noise", B - SKY))
                ]
            ),
            [],
        ),
    ],
    ids=[
        "zeros",
        "constant",
        "scattered",
        "rounded",
        "unequal",
        "split",
        "U",
        "worse split",
        "worse U",
        "two values",
        "masked",
        "CAR",
        "model",
    ],
)
def test_a_channel_with_a_blank_patch_is_refused(config, words):
    with pytest.raises(nilcps.InputError) as caught:
        nilcps.check(config)
    assert_mentions(str(caught.value), "channel b:", "lose the signal", *words)


@pytest.mark.parametrize(
    "config",
    [
        observed(b=B * NORTH, mask=NORTH),
        observed(b=B * NORTH, mask=np.exp(-20 * (1 - Z) ** 2)),
        observed(b=B * (Z < 0.99), inpaint=1.0 * (Z < 0.99)),
        observed(A * NORTH, B * NORTH, bandpowers={"mask": 1.0 * (Z > 0.2)}),
        observed(np.round(A, 5), np.round(B, 5)),
        observed(b=hp.ud_grade(hp.ud_grade(B, 8), NSIDE)),
        small_config(
            components=[
                *small_config()["components"],
                {"name": "sources", "maps": {"a": A, "b": B * (Z > 0.99)}},
            ]
        ),
    ],
    ids=["masked", "a mask's tail", "filled", "all alike", "rounded", "upgraded", "one component"],
)
def test_harmless_zeros_and_repeated_values_draw_no_word(config, caplog):
    assert [line for line in logged_by_check(config, caplog) if "exactly" in line] == []


@pytest.mark.parametrize(
    ("config", "words"),
    [
        (observed(A * NORTH, B * NORTH), "spectra are too low"),
        (observed(b=B * NORTH, bandpowers={"mask": NORTH}), "Channel b is exactly 0"),
        (observed(b=B * (Z < 0.9995)), "Channel b is exactly 0"),
    ],
    ids=["all alike", "outside the analysis", "four pixels"],
)
def test_lesser_patches_are_warned_of(config, words, caplog):
    assert words in " ".join(logged_by_check(config, caplog))


GALAXY = 3e-3 * np.exp(-((Z / 0.2) ** 2)) * (1.2 + X)
CUT = {"bandpowers": {"mask": {"latitude_cut_deg": 20}}}


@pytest.mark.parametrize(
    ("brightness", "ilc", "warns"),
    [(1, {}, True), (0.01, {}, False), (1, {"covariance_mask": {"latitude_cut_deg": 10}}, False)],
)
def test_a_galaxy_that_steers_the_weights_gets_a_covariance_mask_advised(
    brightness, ilc, warns, caplog
):
    config = observed(A + brightness * GALAXY, B + brightness * GALAXY / 3, **CUT)
    config["ilc"] |= ilc
    assert ("ilc.covariance_mask" in " ".join(logged_by_check(config, caplog))) == warns


@pytest.mark.parametrize("ilc", [{}, {"domain": "pixel"}, {"domain": "harmonic", "bin_width": 7}])
def test_the_dipole_that_a_fit_on_a_cut_sky_leaves_does_not_steer_the_weights(ilc):
    """So they are those of maps without any, as healpy's fit on the whole sky leaves them."""
    maps = A + GALAXY, B + GALAXY / 3
    cut, whole = observed(*maps, **CUT), observed(*map(hp.remove_dipole, maps), remove_dipole=False)
    result, expected = (
        nilcps.analyse(raw | {"ilc": raw["ilc"] | ilc}).weight_map("cmb", "a", 0)
        for raw in (cut, whole)
    )
    assert relative_rms(result, expected) < 1e-4


def test_wmaps_map_is_near_plancks(monkeypatch):
    monkeypatch.chdir(shared("reference/wmap9"))
    planck = shared("reference/planck")
    smica, kept = hp.read_map(planck / "smica.fits"), hp.read_map(planck / "common_mask.fits") > 0.5

    def distance(result):
        ours = hp.smoothing(
            1e6 * result.ilc_map("cmb"), beam_window=Healpix(128).window(256), lmax=256
        )
        return hp.remove_dipole(np.where(kept, ours - smica, hp.UNSEEN))[kept].std()

    config = nilcps.read_config("config.yaml")
    plain = nilcps.analyse(config)
    config["ilc"]["covariance_mask"] = {"latitude_cut_deg": 10}
    masked = nilcps.analyse(config)
    print(f"µK rms from SMICA: {distance(plain):.2f}, and {distance(masked):.2f} with a mask")
    assert distance(masked) < 7.7 < distance(plain) < 8.8
    assert_mentions(*plain.warnings, "ilc.covariance_mask")
    assert masked.warnings == []
