"""The same natively: read the channel maps, and make the ILC's map of B, or GNILC's maps."""

import json
import sys
from pathlib import Path

import numpy as np

import nilcps

config = json.loads(Path(sys.argv[1]).read_text())["config"]
ilc = nilcps.Ilc.from_config(config)
data = ilc.prepare(check=False)
weights = (nilcps.Gnilc(ilc) if "foregrounds" in config else ilc).fit(data)
maps = weights.apply(data)
np.save("native.npy", [maps[name] for name in weights.names])
