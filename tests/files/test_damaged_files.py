"""A damaged file of our own is refused, wherever the damage lies."""

import contextlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nilcps import InputError
from nilcps._files import store
from nilcps._files.csv import read_csv, write_csv

pytestmark = pytest.mark.usefixtures("workdir")

PATH = Path("stored.npz")
LARGE = np.random.default_rng(0).normal(size=(2, 200_000))


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_a_large_array_comes_back_whole_or_in_part(kind):
    store.save_arrays(PATH, {"large": LARGE.astype(kind)})
    np.testing.assert_array_equal(store.load_array(PATH, "large"), np.load(PATH)["large"])
    for length in (7, 150_000):
        result = store.load_leading(PATH, "large", length)
        np.testing.assert_array_equal(result, LARGE.astype(kind)[:, :length])


@pytest.mark.parametrize("share", [0.001, 0.4, 0.9])
def test_zeros_in_a_large_array_are_refused(share):
    store.save_arrays(PATH, {"large": LARGE})
    with PATH.open("r+b") as file:
        file.seek(int(share * LARGE.nbytes))
        file.write(bytes(8))
    for read in (store.load_arrays, lambda path: store.load_leading(path, "large", 1000)):
        with pytest.raises(InputError, match=r"stored\.npz cannot be read .*checksum.* Delete it"):
            read(PATH)


@pytest.mark.parametrize("compress", [False, True])
def test_no_damaged_byte_changes_or_hides_an_array(compress):
    arrays = {"fields": LARGE[:, :5], "differences": LARGE[0, :3]}
    store.save_arrays(PATH, arrays, compress)
    whole = PATH.read_bytes()
    for at, flipped in np.ndindex(len(whole), 2):
        PATH.write_bytes(whole[:at] + bytes([whole[at] ^ (1, 128)[flipped]]) + whole[at + 1 :])
        with contextlib.suppress(InputError):
            np.testing.assert_equal(store.load_arrays(PATH, arrays.__contains__), arrays)


def test_zeros_in_a_table_are_refused():
    path = Path("table.csv")
    write_csv(path, pd.DataFrame({"power": LARGE[0, :100]}))
    whole = path.read_bytes()
    path.write_bytes(whole[:500] + bytes(512) + whole[1012:])
    with pytest.raises(InputError, match=r"table\.csv cannot be read"):
        read_csv(path)
