"""`nilcps check` prints how files are read, and tells which channel does not fit."""

import io
import sys
from pathlib import Path

import healpy as hp
import numpy as np
import pytest
import yaml

import nilcps
from cases.stokes_layouts import random_alms
from nilcps._cli import main
from support import channels, heights, small_config, write_map

pytestmark = pytest.mark.usefixtures("workdir")

NSIDE, LMAX = 128, 256
ELL = np.arange(LMAX + 1)
CHANNELS = channels((30, 33, 150), (70, 13, 200), (100, 10, 80), (143, 7, 35), (353, 5, 150))


def drawn(seed, dl):
    return random_alms(seed, LMAX, (2e-12 * np.pi * dl * (ELL > 1) / (ELL * (ELL + 1) + 1))[None])[
        0
    ]


SKY = {
    "cmb": drawn(0, 1000 + 4700 * np.exp(-(((ELL - 220) / 110) ** 2))),
    "dust": drawn(1, 1e5 * (np.maximum(ELL, 1) / 80) ** -0.6),
    "synchrotron": drawn(2, 3e3 * (np.maximum(ELL, 1) / 80) ** -0.9),
}


def observed(channel, seed=0, foregrounds=1):
    ghz = [channel["frequency_ghz"]]
    alm = sum(
        nilcps.spectral_response(name, ghz) * of_channel * (1 if name == "cmb" else foregrounds)
        for name, of_channel in SKY.items()
    )
    pixels = hp.alm2map(alm, NSIDE, fwhm=np.radians(channel["beam_fwhm_arcmin"] / 60))
    rms = 1e-6 * channel["noise_uk_arcmin"] / hp.nside2resol(NSIDE, arcmin=True)
    return pixels + 1e-3 + np.random.default_rng([seed, *ghz]).normal(0, rms, len(pixels))


MAPS = {channel["name"]: observed(channel) for channel in CHANNELS}


def survey(**changed):
    config = small_config(nside=NSIDE, lmax=LMAX, channels=CHANNELS, components=[])
    mask = np.clip((abs(heights(NSIDE)) - 0.3) / 0.1, 0, 1)
    return config | {"data": {"maps": MAPS | changed}, "bandpowers": {"mask": mask}}


@pytest.mark.parametrize("foregrounds", [0, 1, 3, 10, 100])
def test_no_amount_of_foregrounds_feigns_a_fault(foregrounds, caplog):
    nilcps.check(
        survey(**{channel["name"]: observed(channel, 0, foregrounds) for channel in CHANNELS})
    )
    assert caplog.messages == []


def rotated(pixels):
    return hp.alm2map(hp.Rotator(coord="GC").rotate_alm(hp.map2alm(pixels, iter=0)), NSIDE)


FAULTS = {
    "mK": ("f100", lambda pixels: 1e3 * pixels, "unit"),
    "the first": ("f30", lambda pixels: 1e-6 * pixels, "unit"),
    "MJy/sr": ("f353", lambda pixels: 297 * pixels, "unit"),
    "K_RJ": ("f143", lambda pixels: pixels / 1.65, "unit"),
    "a wider beam": ("f100", lambda pixels: hp.smoothing(pixels, np.radians(1), iter=0), "beams"),
    "equatorial": ("f70", rotated, "only if it is rotated"),
    "nested": ("f143", lambda pixels: hp.reorder(pixels, r2n=True), "ordering"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_channel_at_fault_is_named_once_with_the_likely_cause(fault, caplog):
    name, spoilt, cause = FAULTS[fault]
    nilcps.check(survey(**{name: spoilt(MAPS[name])}))
    (message,) = caplog.messages
    assert message.split("channel ")[1].startswith(f"{name} ")
    assert cause in message


def test_the_command_prints_the_table_and_runs_no_job(capsys):
    channel = CHANNELS[3]
    halves = [observed(channel | {"noise_uk_arcmin": 35 * 2**0.5}, seed) for seed in (1, 2)]
    write_map("halves.fits", 1e3 * np.array(halves), "mK", coord="G", column_names=["HM1", "HM2"])
    np.savetxt("beam.txt", np.c_[ELL, 5 * hp.gauss_beam(np.radians(7 / 60), LMAX)])
    channel = channel | {"beam_fwhm_arcmin": None, "beam_file": "beam.txt"}
    config = small_config(nside=NSIDE, lmax=LMAX, channels=[channel], components=[], splits=2)
    config["data"] = {"maps": {"f143": [{"file": "halves.fits", "column": at} for at in (0, 1)]}}
    Path("config.yaml").write_text(yaml.safe_dump(config | {"frame": "equatorial"}))
    assert main(["check"]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines[3].startswith("data f143 split 1 HM2 mK_CMB Galactic, rotated nside 128 7′ 35 µK′")
    assert float(lines[3].split("stated, ")[1].split()[0]) == pytest.approx(35, rel=0.02)
    assert lines[-3::2] == ["beam.txt: it is divided by B₀ = 5.", "config.yaml can run."]
    assert not Path("results").exists()

    channel["noise_uk_arcmin"] = 35e-3
    Path("other.yaml").write_text(yaml.safe_dump(config))
    assert main(["check", "other.yaml"]) == 0
    assert "Warning: Channel f143 has a noise of 0.035 µK′ stated but" in capsys.readouterr().out
    Path("beam.txt").unlink()
    assert main(["check", "--configfile", "other.yaml"]) == 1
    assert "beam.txt does not exist" in capsys.readouterr().err


def test_the_table_is_printed_where_the_locale_has_only_ascii(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    data = {"maps": {"f143": write_map("map.fits", observed(CHANNELS[3], 1), "uK")}}
    config = small_config(channels=[CHANNELS[3]], components=[], data=data)
    Path("config.yaml").write_text(yaml.safe_dump(config))
    assert main(["check"]) == 0
    assert b"\\xb5K_CMB" in sys.stdout.buffer.getvalue()
