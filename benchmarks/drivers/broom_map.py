"""Have BROOM make one NILC map. Runs in BROOM's own environment, without nilcps."""

import json
import sys
from pathlib import Path
from types import SimpleNamespace

import healpy
import numpy as np
from broom import Configs, component_separation

case = json.loads(Path(sys.argv[1]).read_text())
channels = case["channels"]
experiment = {
    "frequency": [channel["frequency_ghz"] for channel in channels],
    "fwhm": [channel["beam_fwhm_arcmin"] for channel in channels],
}
Path("experiment.yaml").write_text(json.dumps({"survey": experiment}))
nilc = {
    "method": "ilc",
    "domain": "needlet",
    "needlet_config": [
        {"needlet_windows": "cosine"},
        {"ell_peaks": [min(peak, case["lmax"]) for peak in case["needlets"]["peaks"]]},
    ],
    "ilc_bias": case["ilc"]["bias_tolerance"],
    # Its fastest setting: each scale at its own resolution.
    "adapt_nside": True,
    "save_needlets": False,
}
settings = {
    "nside": case["nside"],
    "lmax": case["lmax"],
    "data_type": "maps",
    "field_in": "T",
    "field_out": "T",
    "fwhm_out": case["ilc"]["beam_fwhm_arcmin"],
    "experiments_file": "experiment.yaml",
    "experiment": "survey",
    "compsep": [nilc],
    "save_compsep_products": False,
    "return_compsep_products": True,
}
files = case["components"][0]["maps"].values()
data = SimpleNamespace(total=1e6 * np.array([healpy.read_map(path) for path in files]))
result = component_separation(Configs(config=settings), data)
healpy.write_map("broom.fits", 1e-6 * np.ravel(result.total[0]), dtype=np.float64)
