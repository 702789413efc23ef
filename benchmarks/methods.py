"""Each method on one LiteBIRD-like sky: the foregrounds, the noise and the bias that it leaves."""

import argparse
import logging
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import nilcps
from common import example
from sweep_mixes import Array

MOMENTS = ["dust", "synchrotron", "dust_dbeta", "synchrotron_dbeta"]
CLUSTERS = [4, 20, 40, 40, 40]
RATIO = ["f402", "f195"]


def dust_index(config: dict[str, Any]) -> Array:
    """The true dust of one channel over another's, which follows its spectral index."""
    beam = {"beam_fwhm_arcmin": config["ilc"]["beam_fwhm_arcmin"]}
    channels = [channel | beam for channel in config["channels"]]
    ilc = nilcps.Ilc.from_config(config | {"fields": ["E", "B"], "channels": channels})
    dust = ilc.channel_maps({"dust": ilc.simulate()["dust"]})
    high, low = (dust[ilc.channels.index(name), 1:] for name in RATIO)
    return (high * low).sum(axis=0) / (low * low).sum(axis=0)


def methods(config: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """With the keys of ``ilc`` that each changes."""
    yield "NILC", {"exclude_centre": False}
    yield "NILC with exclude_centre", {}
    yield "Pixel ILC", {"domain": "pixel", "exclude_centre": False}
    yield "noise_debias: 0.5", {"noise_debias": 0.5}
    yield "Dust and synchrotron deprojected", {"deproject": MOMENTS[:2]}
    yield "And their first moments in β", {"deproject": MOMENTS}
    left = {"dust_dbeta": 0.005, "synchrotron_dbeta": 0.005}
    yield "The same, partially", {"deproject": MOMENTS, "partial_deprojection": left}
    yield "And the second of dust", {"deproject": [*MOMENTS, "dust_dbeta2"]}
    yield (
        "MC-NILC, from the true index",
        {"groups": {"tracer": dust_index(config), "count": CLUSTERS}},
    )
    yield "MC-NILC, from GNILC", {"groups": {"ratio": RATIO, "count": CLUSTERS}}


def row_of(config: dict[str, Any]) -> dict[str, float]:
    start, result = time.process_time(), nilcps.analyse(config)
    fits, parts = result.table("equivalent_r"), result.bandpower_budget()
    powers = parts.pivot_table("power", "ell_min", "part", "sum")
    modes = np.diff(np.square(config["bandpowers"]["edges"]))
    r = 1e3 * fits.groupby("part")["r"].sum()
    return {
        "residual, 1e-3 r": r["residual"],
        "σ(r), 1e-3": 1e3 * fits["sigma_r"].iloc[0],
        "noise / signal": (powers["noise"] / powers["signal"]).median(),
        "ILC bias, %": 100 * np.average(powers["ilc_bias"] / powers["signal"], weights=modes),
        "band limit, %": 100 * result.table("band_limit")["change"].max(),
        "CPU s": time.process_time() - start,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="the methods whose names hold these words")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    config = example("litebird")
    config |= {"fields": ["B"], "seed": options.seed}
    config |= {"compare_deprojections": [], "weights": {"tolerance": 1e-4}}
    config["ilc"]["exclude_centre"] = True
    config["bandpowers"]["edges"] = config["bandpowers"]["edges"][2:]
    rows = {
        name: row_of(config | {"ilc": config["ilc"] | keys})
        for name, keys in methods(config)
        if options.only in name
    }
    print(pd.DataFrame(rows).T.round(2).to_string())


if __name__ == "__main__":
    main()
