"""The same natively: read the channel maps, and make the ILC's map of B, or GNILC's maps."""

import json
import sys
from pathlib import Path

import numpy as np

from nilcps._config.load import validate
from nilcps._config.settings import ComponentSettings, ObservationSettings
from nilcps._ilc.direct import propagate
from nilcps._ilc.gnilc import solve_gnilc
from nilcps._ilc.native import solve_scale
from nilcps._setup.components import ComponentMaker
from nilcps._setup.design import design_of
from nilcps._setup.metadata import InputMetadata
from nilcps._setup.setup import Setup
from nilcps._sphere import healpix

config = validate(json.loads(Path(sys.argv[1]).read_text())["config"])
count = len(config.channels)
metadata = InputMetadata(
    frame=None, reach={"P": [config.lmax] * count}, pixelisations={"P": [None] * count}
)
setup, is_gnilc = Setup(config, metadata, []), config.foregrounds is not None
maker = ComponentMaker(ObservationSettings.from_config(config, "P", [None] * count))
sky = maker.make(ComponentSettings.from_config(config, "data", "P", "data"))["B"]
design = design_of((setup.gnilc_settings if is_gnilc else setup.ilc_settings)["B"])
solve = solve_gnilc if is_gnilc else solve_scale
scales = [solve(design, n, sky).kept for n in range(len(design.filters))]
np.save("native.npy", [healpix.to_map(one, config.nside) for one in propagate([sky], scales)[0]])
