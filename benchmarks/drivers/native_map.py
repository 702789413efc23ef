"""What pyilc does, natively: read the channel maps, find the weights, and write the ILC maps."""

import json
import sys
from pathlib import Path

import numpy as np
from astropy.io import fits

import nilcps


def read(path: str) -> np.ndarray:
    """I, or Q and U. Importing healpy for this would take longer than reading."""
    table = fits.getdata(path)
    return np.array([table[name].ravel() for name in table.names[-2:]], np.float64).squeeze()


config = json.loads(Path(sys.argv[1]).read_text())
config["data"]["maps"] = {name: read(path) for name, path in config["data"]["maps"].items()}
ilc = nilcps.Ilc.from_config(config)
data = ilc.prepare(check=False)
weights = ilc.fit(data)
weights.save("native_weights.npz")
maps = weights.apply(data)
np.save("native.npy", [maps[name] for name in weights.names])
