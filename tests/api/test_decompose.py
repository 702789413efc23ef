"""`decompose`: from maps in memory to the terms."""

import io

import ducc0
import healpy as hp
import numpy as np
import pandas as pd
import pytest

import nilcps
from support import (
    DATA,
    largest_error,
    random_map,
    small_config,
    terms_of,
    unpack_reference,
    write_map,
)


@pytest.fixture
def paper(workdir):
    unpack_reference("paper", workdir.path)
    components = {
        "cmb": hp.read_map("cmb.fits"),
        "tsz": 1000 * hp.read_map("compton_y.fits"),
        "noise": [hp.read_map(f"noise_{name}.fits") for name in ("090", "150")],
    }
    options = {
        "frequencies_ghz": [90, 150],
        "filters": nilcps.gaussian_needlets([1000, 800], 20),
        "preserve": ["cmb", "tsz"],
    }
    return components, options, pd.read_csv(DATA / "paper/expected.csv.gz")


def test_the_public_names_are_these():
    """A name that has been released must stay."""
    released = """
        Bandpowers Decomposition Gnilc Ilc IlcMaps InputError Results Weights Workspace analyse
        check cosine_needlets cross_correlate decompose gaussian_needlets masked_terms
        merge_needlets mexican_needlets open_results read_config scan_cib snakefile
        spectral_response stack standard_needlets"""
    assert nilcps.__all__ == released.split()
    assert all(callable(getattr(nilcps, name)) for name in nilcps.__all__)
    assert [name for name in dir(nilcps) if not name.startswith("_")] == nilcps.__all__


def test_maps_give_the_reference_terms_and_a_figure(paper):
    components, options, expected = paper
    result = nilcps.decompose(components, **options)
    assert largest_error(result.terms, expected) < 1e-3
    assert result.closure_error < 1e-12
    assert np.std(result.ilc_map("cmb") - hp.read_map("pyilc_map_cmb.fits")) < 1e-8
    assert set(result.budget().part) >= {"signal", "residual", "noise", "ilc_bias"}
    titles = [axes.get_title() for axes in result.plot_propagation().axes]
    assert "tsz → cmb ILC map" in titles


def test_own_weights_give_the_reference_terms(paper):
    components, options, expected = paper
    weights = {
        name.lower(): [
            [
                unit * hp.read_map(f"weights/weightmap_freq{i}_scale{n}_component_{name}.fits")
                for i in range(2)
            ]
            for n in range(3)
        ]
        for name, unit in (("CMB", 1e-6), ("tSZ", 1))
    }
    assert (
        largest_error(nilcps.decompose(components, weights=weights, **options).terms, expected)
        < 1e-5
    )


def test_beams_and_deprojection_give_the_reference_terms(workdir):
    unpack_reference("deproject", workdir.path)
    frequencies = [100, 143, 217, 353]
    components = {
        "cmb": hp.read_map("cmb.fits"),
        "tsz": hp.read_map("compton_y.fits"),
        "rest": [hp.read_map(f"rest_{frequency}.fits") for frequency in frequencies],
    }
    result = nilcps.decompose(
        components,
        frequencies_ghz=frequencies,
        filters=nilcps.cosine_needlets([0, 20, 41], 40),
        preserve="cmb",
        deproject="tsz",
        beam_fwhm_arcmin=[240, 180, 120, 120],
        bias_tolerance=0.05,
    )
    assert largest_error(result.terms, pd.read_csv(DATA / "deproject/expected.csv.gz")) < 1e-3


@pytest.fixture(scope="module")
def larger():
    components = {
        "cmb": random_map(0, 64, 128),
        "noise": [random_map(seed, 64, 128) for seed in (1, 2)],
    }
    filters = nilcps.cosine_needlets([0, 60, 129], 128)
    return lambda **more: nilcps.decompose(
        components, frequencies_ghz=[90, 150], filters=filters, preserve="cmb", **more
    )


def test_the_number_of_threads_changes_only_rounding(larger):
    before, tables = ducc0.misc.thread_pool_size(), []
    for threads in (1, 3):
        ducc0.misc.resize_thread_pool(threads)
        tables.append(larger().terms)
    ducc0.misc.resize_thread_pool(before)
    assert largest_error(*tables) < 1e-12


def test_figures_of_a_larger_masked_sky_are_binned_and_say_so(larger):
    result = larger(mask=np.arange(12 * 16**2) < 2304)
    assert result.f_sky == 0.75
    for figure in (result.plot_propagation(), result.plot_budget()):
        panel = figure.axes[0]
        assert (panel.get_xscale(), panel.get_yscale()) == ("log", "log")
        assert "pseudo" in panel.get_ylabel()
        assert len(panel.lines[0].get_xdata()) <= 60
        figure.savefig(io.BytesIO(), dpi=30)


@pytest.mark.parametrize(
    ("components", "options", "message"),
    [
        ({"cmb": np.ones(100)}, {}, "12 nside² pixels"),
        ({"cmb": np.ones(12)}, {}, "supports lmax ≤ 2"),
        ({"cmb": np.full(768, hp.UNSEEN)}, {}, "UNSEEN"),
        ({"sky": np.ones(768)}, {}, r"responses\['sky'\]: no response"),
        ({"cmb": np.ones((3, 768))}, {}, "each of the 2 channels"),
        ({"cmb": random_map(0)}, {}, "singular"),
        ({"cmb": random_map(0)}, {"filters": np.ones((2, 13))}, "must sum to 1"),
        ({"cmb": random_map(0)}, {"weights": {"cmb": [[None]]}}, "each with 2 channels"),
        (
            {"cmb": random_map(0)},
            {"needlets": {"type": "cosine", "peaks": [0, 13]}},
            "different filters",
        ),
        ({"cmb": random_map(0)}, {"ilc": {"preserve": ["tsz"]}}, "ilc.preserve is"),
        ({"cmb": random_map(0)}, {"channels": [{}, {"frequency_ghz": 220}]}, "sets it to 150"),
    ],
)
def test_bad_arguments_are_named(components, options, message):
    given = {"frequencies_ghz": [90, 150], "filters": np.ones((1, 13)), "preserve": "cmb"}
    with pytest.raises(nilcps.InputError, match=message):
        nilcps.decompose(components, **given | options)


def test_decompose_takes_the_files_and_names_that_the_workflow_takes(workdir):
    np.savetxt("beam.txt", np.c_[np.arange(13), hp.gauss_beam(np.radians(9), 12)])
    band = np.array([[200, 0], [210, 1], [240, 0.5], [250, 0]])
    np.savetxt("band.txt", band)
    maps = {"cmb": random_map(0), "dust": random_map(1), "noise": [random_map(2), random_map(3)]}
    config = small_config()
    config["channels"][0]["beam_file"], config["channels"][1]["bandpass_file"] = (
        "beam.txt",
        "band.txt",
    )
    files = {
        name: write_map(f"{name}.fits", pixels, "K")
        for name, pixels in zip("ab", maps["noise"], strict=True)
    }
    config["components"] = [
        *(
            {"name": y, "sed": y, "map": write_map(f"{y}.fits", maps[y], "K")}
            for y in ("cmb", "dust")
        ),
        {"name": "noise", "maps": files},
    ]
    result = nilcps.decompose(
        maps,
        frequencies_ghz=[90, 220],
        filters=nilcps.gaussian_needlets([900], 12),
        preserve="cmb",
        bias_tolerance=0.1,
        channel_names=["a", "b"],
        beam_files=["beam.txt", None],
        bandpass_files=[None, band],
    )
    assert largest_error(result.terms, terms_of(config)) < 1e-12
    np.testing.assert_array_equal(result.weight_map("cmb", "b", 1), result.weight_map("cmb", 1, 1))
    with pytest.raises(nilcps.InputError, match="channel: there is no c"):
        result.weight_map("cmb", "c", 1)


def test_names_that_no_path_could_hold_are_fine_in_memory():
    result = nilcps.decompose(
        {"my sky": random_map(0), "noise (a-b)": [random_map(1), random_map(2)]},
        frequencies_ghz=[90, 220],
        filters=np.ones((1, 13)),
        preserve="my sky",
        responses={"my sky": "cmb"},
    )
    assert set(result.budget().component.dropna()) == {"my sky", "noise (a-b)"}


def test_needlets_can_stand_for_the_filters_or_repeat_them():
    sky = {"cmb": random_map(0), "noise": [random_map(1), random_map(2)]}
    given = {"frequencies_ghz": [90, 150], "preserve": "cmb", "bias_tolerance": 0.1}
    filters, needlets = nilcps.cosine_needlets([0, 13], 12), {"type": "cosine", "peaks": [0, 13]}
    expected = nilcps.decompose(sky, **given, filters=filters).terms
    for keys in ({"lmax": 12}, {"filters": filters, "ilc": {"preserve": "cmb"}}):
        result = nilcps.decompose(sky, **given, needlets=needlets, **keys).terms
        assert largest_error(result, expected) < 1e-12


def test_the_splits_of_data_can_be_rows_of_one_array():
    splits = 1e-5 * np.random.default_rng(0).normal(size=(2, 2, 3072))
    keys = {"frequencies_ghz": [90, 150], "filters": np.ones((1, 33)), "preserve": "cmb"}
    power = nilcps.decompose({}, data=splits, splits=2, **keys).bandpowers()
    crossed = power.query("estimator == 'cross_split'")
    assert (crossed.power.abs() < 4 * crossed.error).all()
