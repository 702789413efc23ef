"""coberus's y map of the ground case. It runs in coberus's own environment, in the case's folder.

Its inputs are in one CAR geometry, with tapered maps and binary masks, as its manual asks.
"""

import json
import sys
from pathlib import Path

import numpy as np
from coberus import pipeline
from dask.distributed import Client
from pixell import enmap


def main() -> None:
    settings, smoothing = json.loads(Path("coberus.json").read_text()), json.loads(sys.argv[1])
    channels = settings["channels"]
    deprojects = channels[settings["base"]]["cib"] is not None
    # In this process, so that it opens no port.
    with Client(processes=False, dashboard_address=None) as client:
        result = pipeline.needlet_coadd(
            map_fname_func=lambda name: f"car/{name}.fits",
            mask_fname_func=lambda name: f"car/{name}_mask.fits",
            tags=list(channels),
            base_tag=settings["base"],
            lpeaks=settings["peaks"],
            lmins=[channel["lmin"] for channel in channels.values()],
            lmaxs=[channel["lmax"] for channel in channels.values()],
            response_func=lambda name: channels[name]["response"],
            beam_func=lambda name, ell: np.array(channels[name]["beam"])[ell],
            deproj_response_funcs=[lambda name: channels[name]["cib"]] if deprojects else None,
            out_beam_fwhm=settings["fwhm"],
            out_root="car/work_",
            client=client,
            delete_intermediate=True,
            **smoothing,
        )
    enmap.write_map("coberus.fits", result["coadd"])


if __name__ == "__main__":
    main()
