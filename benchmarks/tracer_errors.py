"""Do cross-bandpowers and stacks scatter as their errors say, over skies made without nilcps?"""

import argparse
import contextlib
import logging
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import nilcps
from common import verdict
from ground_case import GALAXIES, load_script, with_the_true_cib
from tracer_skies import TracerSky

TOLERANCE = 0.15
Case = tuple[nilcps.Ilc, Any, list[dict[str, Any]], Any, list[float]]
"""An ILC with its prepared data, the tracers, a catalogue and the radii."""


def gaussian_skies(count: int, nside: int) -> Iterator[Case]:
    ilc = nilcps.Ilc.from_config(TracerSky(0, nside).config())
    for sky in (TracerSky(seed, nside) for seed in range(count)):
        yield (
            ilc,
            ilc.prepare(sky.maps, check=False),
            sky.tracers,
            sky["clusters"],
            sky.radii_arcmin,
        )


def ground_skies(count: int, script: Path) -> Iterator[Case]:
    module = load_script(script)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        module.write_ground(Path())
        config = with_the_true_cib(nilcps.read_config("config.yaml"), module.CIB_BETA)
        ilc = nilcps.Ilc.from_config(config)
        for seed in range(count):
            module.write_ground(Path(), seed)
            yield ilc, ilc.prepare(check=False), [GALAXIES], "clusters.csv", [30, 45, 60, 90]


def measured(cases: Iterator[Case], kinds: Sequence[str] = ("own", "fixed")) -> pd.DataFrame:
    """Each sky with its own weights, and with those of the first, which is left out."""
    ilc, data, *_ = next(cases)
    fixed, rows = ilc.fit(data), []
    for ilc, data, tracers, catalogue, radii in cases:
        for which in kinds:
            maps = (fixed if which == "fixed" else ilc.fit(data)).apply(data)
            cross = nilcps.cross_correlate(ilc, maps, tracers)
            stacks = nilcps.stack(ilc, maps, catalogue, radii)
            nulls = cross["cross_null_test"]
            names = {"power": "value", "ell_min": "at", "radius_arcmin": "at", "map": "of"}
            tables = (
                cross["cross_bandpowers"],
                nulls.assign(map=nulls["map"] + ", " + nulls["test"]),
                stacks["stacks"].assign(of="stack"),
            )
            rows += [table.rename(columns=names).assign(weights=which) for table in tables]
    return pd.concat(rows, ignore_index=True)


def ratios(table: pd.DataFrame, column: str = "error") -> pd.Series:
    """The rms of the stated error over the scatter, for each bin or radius."""
    grouped = table.assign(variance=table[column] ** 2).groupby(["weights", "of", "p", "at"])
    return np.sqrt(grouped["variance"].mean()) / grouped["value"].std()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--skies", type=int, default=100)
    parser.add_argument("--nside", type=int, default=64)
    parser.add_argument("--ground", type=Path, help="write_ground.py, in place of Gaussian skies")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    count = options.skies + 1
    table = measured(
        ground_skies(count, options.ground.resolve())
        if options.ground
        else gaussian_skies(count, options.nside)
    )
    stated, plain = ratios(table), ratios(table, "gaussian_error")
    print(f"Error / scatter. Chance moves each by {(2 * options.skies) ** -0.5:.0%} or more.")
    for key, values in stated.groupby(level=[0, 1, 2]):
        gaussian = plain.loc[key].dropna().round(2).tolist()
        print(key, values.round(2).tolist(), *["Gaussian:", gaussian] * bool(gaussian))
    for which, values in stated.groupby(level=0):
        miss = np.abs(values.groupby(level=[1, 2]).mean() - 1).max()
        verdict(
            f"{which} weights, worst mean over bins", miss, f"under {TOLERANCE}", miss < TOLERANCE
        )


if __name__ == "__main__":
    main()
