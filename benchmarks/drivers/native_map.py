"""What pyilc does, natively: read the channel maps, find the weights, and write the ILC maps."""

import sys
from pathlib import Path

from nilcps._config.load import validate
from nilcps._config.settings import ComponentSettings, IlcSettings, ObservationSettings
from nilcps._config.text import read_yaml
from nilcps._files import store
from nilcps._files.fits import write_map
from nilcps._ilc.direct import propagate
from nilcps._ilc.native import solve_all_scales
from nilcps._layout import spin_of
from nilcps._setup.components import ComponentMaker
from nilcps._setup.design import design_of
from nilcps._sphere import healpix

config = validate(read_yaml(Path(sys.argv[1])))
ilc_settings = {field: IlcSettings.from_config(config, "needlet", field) for field in config.fields}
first = config.fields[0]
source = ComponentSettings.from_config(config, "data", spin_of(first))
sky = ComponentMaker(
    ObservationSettings.from_config(config, source.spin, [None] * len(config.channels))
).make(source)
for field, settings in ilc_settings.items():
    scales = [one.kept for one in solve_all_scales(design_of(settings), sky[field])]
    for n, scale in enumerate(scales):
        store.save(Path(f"native_{n}.npz"), scale)
    ilc = healpix.to_map(propagate([sky[field]], scales)[0, 0], config.nside)
    write_map(Path(f"native_{field}.fits"), ilc, "K_CMB", {})
