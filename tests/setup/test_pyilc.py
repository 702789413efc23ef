"""Reading what pyilc saved, running it, and converting its configs."""

from pathlib import Path

import h5py
import healpy as hp
import numpy as np
import pytest
import yaml

import nilcps
from nilcps._cli import main
from nilcps._config.load import validate
from nilcps._config.text import read_yaml
from nilcps._sphere.harmonics import to_complex, with_lmax
from nilcps._workflow.planning import make_plan
from support import (
    CLOSURE,
    DUST,
    heights,
    largest_error,
    make_weights,
    random_map,
    small_config,
    terms_of,
    write_map,
)

pytestmark = pytest.mark.usefixtures("workdir")


def saved_weights():
    """A coarse scale with both channels, and a fine one without the first."""
    first = 0.5 + random_map(0, nside=4, lmax=3, rms=0.1)
    return {(0, 0): 1e6 * first, (1, 0): 1e6 * (1 - first), (1, 1): np.full(12 * 16**2, 1e6)}


def save_fits(prefix="", label="CMB", weights=None):
    Path("out").mkdir(exist_ok=True)
    for (channel, scale), pixels in (weights or saved_weights()).items():
        write_map(
            f"out/{prefix}weightmap_freq{channel}_scale{scale}_component_{label}.fits", pixels
        )


def save_hdf5():
    Path("out").mkdir()
    with h5py.File("out/run_weightmaps_component_CMB.fits", "w") as file:
        for (channel, scale), pixels in saved_weights().items():
            file[f"freq{channel}_scale{scale}"] = pixels


def reading(**options):
    return small_config(weights={"backend": "pyilc_output", "directory": "out"} | options)


@pytest.mark.parametrize("save", [save_fits, save_hdf5, lambda: save_fits("my run_", "kSZ_v2_v2")])
def test_weights_are_read_at_each_scales_own_nside(save):
    save()
    coarse, fine = make_weights(reading(), {})
    expected = hp.map2alm(1e-6 * saved_weights()[0, 0], lmax=3, iter=30)
    np.testing.assert_allclose(to_complex(with_lmax(coarse.alm[0, 0], 3)), expected, atol=1e-7)
    np.testing.assert_allclose(fine.alm[0, :, 0], [0, np.sqrt(4 * np.pi)])


def test_a_folder_with_several_runs_asks_which():
    save_fits("a_")
    save_fits("b_", weights={(0, 0): np.full(12, 1e6), (0, 1): np.full(12, 1e6)})
    save_fits("b_", "CMB_deproject_tSZ")
    with pytest.raises(nilcps.InputError, match=r"several runs.*weights\.prefix"):
        make_weights(reading(), {})
    assert not make_weights(reading(prefix="b_"), {})[0].alm[0, 1].any()


def test_weights_that_do_not_fit_the_config_are_refused():
    def refused(config, message):
        with pytest.raises(nilcps.InputError, match=message):
            make_weights(config, {})

    save_fits()
    refused(
        reading() | {"needlets": {"type": "cosine", "peaks": [0]}}, "has 2 channels and 1 scales"
    )
    refused(reading() | {"ilc": {"preserve": ["tsz"]}}, "no weight maps for tsz")
    refused(reading() | {"ilc": {"preserve": ["cmb"], "deproject": ["tsz"]}}, "do not remove")
    Path("out/weightmap_freq1_scale0_component_CMB.fits").unlink()
    refused(reading(), "Σ g w = .* where it must be 1")


def test_the_real_pyilc_gives_the_native_terms(workdir, pyilc):
    np.savetxt("band.txt", [[200, 0], [210, 1], [230, 0.8], [240, 0]])
    config = small_config(nside=32, lmax=40, needlets={"type": "cosine", "peaks": [0, 15, 30, 41]})
    config["components"].append(DUST)
    config["channels"][1]["bandpass_file"] = "band.txt"
    config["channels"] += [
        {"name": "wide", "frequency_ghz": 40, "noise_uk_arcmin": 900, "beam_fwhm_arcmin": 900},
        {"name": "high", "frequency_ghz": 353, "noise_uk_arcmin": 9000, "beam_fwhm_arcmin": 100},
    ]
    config["ilc"] |= {"preserve": ["cmb", "tsz"], "deproject": [["dust"], ["dust"], [], []]}
    for seed in (0, 1):
        # The second run fails if pyilc can reuse anything of the first.
        workdir.run(config | {"seed": seed, "weights": pyilc}, CLOSURE)
        assert not np.load("results/weights/scale_3.npz")["fields"][:, 2].any()
        assert largest_error(workdir.table("terms"), terms_of(config | {"seed": seed})) < 1e-2


def test_a_failing_pyilc_is_reported_without_a_traceback(workdir):
    Path("clone/pyilc").mkdir(parents=True)
    Path("clone/pyilc/main.py").write_text("import a_missing_module\n")
    config = small_config(weights={"backend": "pyilc", "path": "clone"})
    run = workdir.run(config, CLOSURE, succeeds=False)
    assert "No module named 'a_missing_module'" in run.output
    assert "weights.python" in run.output
    assert "Traceback" not in run.output


def converted(old, capsys):
    Path("old.yml").write_text(yaml.safe_dump(old))
    assert main(["convert", "old.yml"]) == 0
    return read_yaml(Path("config.yaml")), capsys.readouterr().out


def test_a_config_of_the_authors_code_is_converted(capsys):
    old = {
        "nside": 8,
        "ellmax": 12,
        "ell_sum_max": 14,
        "tSZ_amp": 1000.0,
        "noise": 30000,
        "freqs": [90.0, 150.0],
        "Nscales": 2,
        "GN_FWHM_arcmin": [500.0],
        "cmb_map_file": write_map("cmb.fits", random_map(0)),
        "tsz_map_file": write_map("y.fits", random_map(1, rms=1e-8)),
        "wigner_file": "3j.p",
    }
    new, said = converted(old, capsys)
    first, second = (channel["noise_uk_arcmin"] for channel in new["channels"])
    assert (first, (second / first) ** 2) == (30000, pytest.approx(1.5))
    assert new["components"][1]["amplitude"] == 1000
    assert "wigner_file" in said
    assert "ell_sum_max" in said
    assert list(terms_of(new).p.unique()) == ["cmb", "tsz"]


def test_a_config_of_pyilc_is_converted(capsys):
    np.savetxt("band.txt", [[130, 0], [140, 1], [150, 0]])
    Path("seds.yml").write_text("beta_CIB: 1.7\nTdust_CIB: 11\n")
    old = {
        "ELLMAX": 12,
        "N_side": 8,
        "N_scales": 3,
        "wavelet_type": "CosineNeedlets",
        "ellmin": 0,
        "ellpeaks": [6, 13],
        "N_freqs": 3,
        "bandpass_type": "ActualBandpasses",
        "freq_bp_files": ["delta", "band.txt", "delta"],
        "freqs_delta_ghz": [90, 140, 353],
        "freq_map_files": [
            write_map(f"{i}.fits", random_map(i), unit) for i, unit in enumerate([None, "uK", "K"])
        ],
        "beam_type": "Gaussians",
        "beam_FWHM_arcmin": [30, 20, 10],
        "perform_ILC_at_beam": 40,
        "ILC_preserved_comp": "tSZ",
        "N_deproj": [1, 0, 1],
        "ILC_deproj_comps": [["CIB"], [], ["CMB"]],
        "param_dict_file": "seds.yml",
        "ILC_bias_tol": 0.1,
        "cross_ILC": "yes",
        "freq_map_files_s1": [
            write_map(f"a{i}.fits", random_map(i), unit) for i, unit in enumerate([None, "K", "K"])
        ],
        "freq_map_files_s2": [
            write_map(f"b{i}.fits", random_map(i + 3), unit)
            for i, unit in enumerate([None, "K", "K"])
        ],
        "taper_width": 1,
        "mask_before_wavelet_computation": [write_map("seen.fits", heights(8) > -0.9), 0],
        "mask_before_covariance_computation": [write_map("clean.fits", heights(8) > -0.5), 0],
        "resp_tol": 0.1,
    }
    new, said = converted(old, capsys)
    config = validate(new)
    assert [list(seds) for seds in config.deprojected_in("T", "tsz")] == [["cib"], [], ["cmb"]]
    assert config.deprojected_in("T", "tsz")[0]["cib"].beta == 1.7
    assert (config.needlets.peaks, config.ilc.beam_fwhm_arcmin) == ([0, 6, 13], 40)
    assert [channel.bandpass_file for channel in config.channels] == [None, Path("band.txt"), None]
    assert "resp_tol" in said
    assert (config.splits, config.ilc.covariance, config.ilc.taper_width) == (2, "cross_split", 1)
    assert list(map(str, config.components[0].sky_files("f090"))) == ["a0.fits", "b0.fits"]
    assert (config.mask.file.name, config.ilc.covariance_mask.file.name) == (
        "seen.fits",
        "clean.fits",
    )
    assert list(terms_of(new).p.unique()) == ["tsz"]
    # The first conversion is not overwritten.
    assert main(["convert", "old.yml"]) == 1


def test_pyilcs_habits_in_a_config_are_understood(capsys):
    Path("old.yml").write_text(
        "ELLMAX: 400\nN_side: 256\nwavelet_type: TopHatHarmonic\nBinSize: 20\nN_deproj: 0\n"
        "bandpass_type: DeltaBandpasses\nfreqs_delta_ghz: [90., 150.]\nfreq_map_files: [a, b]\n"
        "beam_type: Gaussians\nbeam_FWHM_arcmin: [2, 1]\nILC_preserved_comp: CMB\n"
        "print_timing: 'no'\nprint_timing: 'no'\nmask_before_covariance_computation: None\n"
    )
    assert main(["convert", "old.yml"]) == 0
    config = validate(read_yaml(Path("config.yaml")))
    assert (config.mask, config.ilc.covariance_mask, config.ilc.taper_width) == (None, None, 200)


def test_every_example_of_pyilc_is_converted(pyilc):
    examples = [p for p in Path(pyilc["path"]).glob("input/**/*.yml") if "ELLMAX" in p.read_text()]
    assert len(examples) >= 4
    for number, path in enumerate(examples):
        assert main(["convert", str(path), "-o", f"{number}.yaml"]) == 0
        assert validate(read_yaml(Path(f"{number}.yaml"))).lmax >= 250


def test_the_real_pyilcs_harmonic_ilc_has_our_weights_and_taper(workdir, pyilc):
    config = small_config(nside=32, lmax=59, components=[*small_config()["components"], DUST])
    config["channels"][0]["beam_fwhm_arcmin"], config["channels"][1]["beam_fwhm_arcmin"] = 30, 60
    config["ilc"] |= {"domain": "harmonic", "bin_width": 20, "taper_width": 10}
    workdir.run(config | {"weights": pyilc}, CLOSURE)
    assert len(list(Path("results/weights").iterdir())) == 2
    first_bin = [table.query("ell < 20") for table in (workdir.table("terms"), terms_of(config))]
    assert largest_error(*first_bin) < 1e-3


def test_saved_harmonic_weights_have_pyilcs_bins():
    Path("out").mkdir()
    np.savetxt("out/weightvector_scale0_component_CMB.txt", [[0.25e6, 0.75e6]])
    np.savetxt("out/weightvector_scale1_component_CMB.txt", [[1e6]])
    config = reading() | {
        "lmax": 11,
        "ilc": {"preserve": ["cmb"], "domain": "harmonic", "bin_width": 4},
    }
    config["channels"][1]["beam_fwhm_arcmin"] = 600
    first, second = make_weights(config, {})
    assert np.flatnonzero(second.window).tolist() == list(range(4, 12))
    result = np.ravel([first.alm, second.alm]) / np.sqrt(4 * np.pi)
    np.testing.assert_allclose(result, [0.25, 0.75, 1, 0])


def test_an_apodised_mask_is_zero_or_one_as_in_pyilc():
    save_fits()
    soft = np.clip(2 * heights(8), 0, 1)
    tables = [
        terms_of(reading() | {"mask": write_map("m.fits", mask)}) for mask in (np.ceil(soft), soft)
    ]
    assert largest_error(*tables) < 1e-14
    (warning,) = make_plan(validate(reading() | {"mask": "m.fits"})).warnings.lines()
    assert "pyilc knows no apodisation" in warning


@pytest.mark.parametrize("covariance_mask", ["seen.fits", "clean.fits"])
def test_a_harmonic_ilc_of_pyilc_keeps_its_mask(covariance_mask, capsys):
    old = {"ELLMAX": 12, "N_side": 8, "wavelet_type": "TopHatHarmonic", "BinSize": 6, "N_freqs": 2}
    old |= {"bandpass_type": "DeltaBandpasses", "freqs_delta_ghz": [90, 150], "N_deproj": 0}
    old |= {"beam_type": "Gaussians", "beam_FWHM_arcmin": [0, 0], "ILC_preserved_comp": "tSZ"}
    old["freq_map_files"] = [write_map(f"{i}.fits", random_map(i)) for i in range(2)]
    old["mask_before_wavelet_computation"] = [write_map("seen.fits", heights(8) > 0), 0]
    new, said = converted(
        old | {"mask_before_covariance_computation": [covariance_mask, 0]}, capsys
    )
    assert nilcps.analyse(new).f_sky == pytest.approx(np.mean(heights(8) > 0))
    assert ("mask_before_covariance" in said) == (covariance_mask != "seen.fits")
