"""Have BROOM run one of its methods on B. Runs in its own environment, without nilcps."""

import json
import sys
from pathlib import Path
from types import SimpleNamespace

import broom.ilcs
import healpy
import numpy as np
from broom import Configs, component_separation

case = json.loads(Path(sys.argv[1]).read_text())
ours, method = case["config"], case["broom"]
channels = ours["channels"]
experiment = {
    "frequency": [channel["frequency_ghz"] for channel in channels],
    "fwhm": [channel["beam_fwhm_arcmin"] for channel in channels],
}
Path("experiment.yaml").write_text(json.dumps({"survey": experiment}))
settings = {
    "nside": ours["nside"],
    "lmax": ours["lmax"],
    "data_type": "maps",
    "field_in": "QU",
    "field_out": "B",
    "fwhm_out": ours["ilc"]["beam_fwhm_arcmin"],
    "experiments_file": "experiment.yaml",
    "experiment": "survey",
    # Its fastest setting: each scale at its own resolution.
    "compsep": [{"domain": "needlet", "adapt_nside": True, "save_needlets": False} | method],
    "save_compsep_products": False,
    "return_compsep_products": True,
}
if method["method"] == "mcilc":
    # It takes only ratios of two files, filtered like the sky. This gives it the tracer itself.
    tracer = healpy.read_map("tracer.fits")
    broom.ilcs.initialize_scalar_tracers = lambda *_, **__: None
    broom.ilcs.get_scalar_tracer_nl = lambda _, nside, *__: healpy.ud_grade(tracer, nside)
maps = {
    name: 1e6
    * np.array([healpy.read_map(f"{name}_{channel['name']}.fits", (1, 2)) for channel in channels])
    for name in case["skies"]
}
result = component_separation(Configs(config=settings), SimpleNamespace(**maps))
np.save("broom.npy", 1e-6 * np.reshape(result.total[0], (-1, 12 * ours["nside"] ** 2)))
