"""What pyilc does, natively: read the channel maps, find the weights, and write one ILC map."""

import sys
from pathlib import Path

from nilcps._config.load import read_yaml, validate
from nilcps._config.views import Recipe, Source
from nilcps._files import store
from nilcps._files.fits import write_map
from nilcps._ilc.direct import propagate
from nilcps._ilc.native import solve_all_scales
from nilcps._setup.components import SkyMaker
from nilcps._setup.design import design_of
from nilcps._sphere import healpix

config = validate(read_yaml(Path(sys.argv[1])))
recipe = Recipe.of(config, "needlet")
sky = SkyMaker(recipe.instrument).make(Source.of(config, "data"), None)
scales = solve_all_scales(design_of(recipe), sky.fields)
for n, scale in enumerate(scales):
    store.save(Path(f"native_{n}.npz"), scale)
ilc = healpix.to_map(propagate([sky], scales)[0, 0], config.nside)
write_map(Path("native.fits"), ilc, "K_CMB", {})
