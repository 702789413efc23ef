"""coberus's y map, in its own environment: ``coberus_map.py SMOOTHING FOLDER ...``

Each folder has its inputs in one CAR geometry, with tapered maps and binary masks, as its manual
asks. The first of several is there to compile its solver, and the last is timed.
"""

import contextlib
import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from coberus import pipeline
from dask.distributed import Client
from pixell import enmap


def write_y_map(client: Any, smoothing: dict[str, Any]) -> None:
    settings = json.loads(Path("coberus.json").read_text())
    channels = settings["channels"]
    deprojects = channels[settings["base"]]["cib"] is not None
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


def main() -> None:
    # In this process, so that it opens no port.
    with Client(processes=False, dashboard_address=None) as client:
        for folder in sys.argv[2:]:
            with contextlib.chdir(folder):
                start = time.process_time()
                write_y_map(client, json.loads(sys.argv[1]))
                Path("seconds.txt").write_text(str(time.process_time() - start))


if __name__ == "__main__":
    main()
