"""The npz files of a run: exact, atomic and versioned."""

from pathlib import Path

import numpy as np
import pytest

import nilcps
from cases.large_masks import band
from nilcps._files import store
from nilcps._files.atomic import atomic_path
from nilcps._files.stored_components import load_component, load_components, save_component
from nilcps._pipeline.simulator import simulator_of
from support import NOISE, setup_of, small_config

pytestmark = pytest.mark.usefixtures("workdir")


@pytest.mark.parametrize("is_masked", [False, True])
def test_a_stored_sky_comes_back_exactly_and_a_large_masked_one_takes_half(is_masked, tmp_path):
    config = small_config(nside=256, lmax=512, components=[NOISE], splits=2)
    sky = simulator_of(setup_of(config | {"mask": band(256) if is_masked else None})).draw()[
        "noise"
    ]
    path, made = tmp_path / "noise.npz", sky["T"]
    save_component(path, sky)
    share = path.stat().st_size / (2 * 8 * made.alm.size)
    assert share == pytest.approx(0.5 if is_masked else 1, abs=0.01)
    for loaded in (
        load_components([path])["noise"]["T"],
        load_component(path, "T", 512, differences=True),
    ):
        np.testing.assert_array_equal(loaded.alm, made.alm, strict=True)
        np.testing.assert_array_equal(loaded.differences, made.differences, strict=True)


def test_a_failed_write_leaves_the_old_file():
    path = Path("out.txt")
    path.write_text("old")

    def fail():
        with atomic_path(path) as partial:
            partial.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fail()
    assert [(file.name, file.read_text()) for file in Path().iterdir()] == [("out.txt", "old")]


def test_a_file_of_a_later_format_asks_for_an_upgrade():
    np.savez("later.npz", format_version=store.LATEST_VERSION + 1)
    with pytest.raises(nilcps.InputError, match="Upgrade nilcps"):
        store.load_arrays(Path("later.npz"))
