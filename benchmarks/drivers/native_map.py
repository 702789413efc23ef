"""What pyilc does, natively: read the channel maps, find the weights, and write the ILC maps."""

import sys
from pathlib import Path

from nilcps._config.load import validate
from nilcps._config.text import read_yaml
from nilcps._config.views import Observing, Recipe, Source
from nilcps._files import store
from nilcps._files.fits import write_map
from nilcps._ilc.direct import propagate
from nilcps._ilc.native import solve_all_scales
from nilcps._layout import group_of
from nilcps._setup.components import SkyMaker
from nilcps._setup.design import design_of
from nilcps._sphere import healpix

config = validate(read_yaml(Path(sys.argv[1])))
recipes = {field: Recipe.of(config, "needlet", field) for field in config.fields}
first = config.fields[0]
source = Source.of(config, "data", group_of(first))
sky = SkyMaker(Observing.of(config, source.group, [None] * len(config.channels))).make(source)
for field, recipe in recipes.items():
    scales = [one.kept for one in solve_all_scales(design_of(recipe), sky[field])]
    for n, scale in enumerate(scales):
        store.save(Path(f"native_{n}.npz"), scale)
    ilc = healpix.to_map(propagate([sky[field]], scales)[0, 0], config.nside)
    write_map(Path(f"native_{field}.fits"), ilc, "K_CMB", {})
