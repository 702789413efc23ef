"""What pyilc does, natively: read the channel maps, find the weights, and write the ILC maps."""

import sys

import numpy as np

import nilcps

ilc = nilcps.Ilc.from_config(sys.argv[1])
data = ilc.prepare(check=False)
weights = ilc.fit(data)
weights.save("native_weights.npz")
maps = weights.apply(data)
np.save("native.npy", [maps[name] for name in weights.names])
