"""Have BROOM make the NILC map of T, or of E and B. Runs in its own environment, without nilcps."""

import json
import sys
from pathlib import Path
from types import SimpleNamespace

import healpy
import numpy as np
from broom import Configs, component_separation

case = json.loads(Path(sys.argv[1]).read_text())
channels, fields = case["channels"], case.get("fields", ["T"])
polarised = fields != ["T"]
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
    "field_in": "QU" if polarised else "T",
    "field_out": "".join(fields),
    "fwhm_out": case["ilc"]["beam_fwhm_arcmin"],
    "experiments_file": "experiment.yaml",
    "experiment": "survey",
    "compsep": [nilc],
    "save_compsep_products": False,
    "return_compsep_products": True,
}
files = case["data"]["maps"].values()
maps = [healpy.read_map(path, (1, 2) if polarised else 0) for path in files]
result = component_separation(Configs(config=settings), SimpleNamespace(total=1e6 * np.array(maps)))
for field, ilc in zip(fields, np.reshape(result.total[0], (len(fields), -1)), strict=True):
    healpy.write_map(f"broom_{field}.fits", 1e-6 * ilc, dtype=np.float64)
