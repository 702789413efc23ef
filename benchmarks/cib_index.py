"""The CIB's index on the skies of ``write_ground.py``, and what each y map keeps of the CIB."""

import argparse
import contextlib
import logging
import tempfile
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

import nilcps
from common import verdict
from ground_case import GALAXIES, cib_sed, load_script

VARIANTS = {"fixed": ["cib"], "scanned": ["cib_scan"]}
SCAN = {"beta": [1.1, 2.1], "temperature_k": 24}
CHOICES = [[], ["cib"], ["cib_scan"]]


def config_for(beta: float, compares: bool, has_ground: bool) -> dict[str, Any]:
    """The model is the data's own sky, from its true components, with other noise."""
    config = nilcps.read_config("config.yaml")
    if not has_ground:
        config["channels"] = [channel for channel in config["channels"] if "mask" not in channel]
        config["data"]["maps"] = {
            c["name"]: config["data"]["maps"][c["name"]] for c in config["channels"]
        }
        config["ilc"]["beam_fwhm_arcmin"] = 60
    seds = {"cmb": "cmb", "tsz": "tsz", "dusty": cib_sed(beta), "radio": "radio"}
    components = [
        {"name": name, "sed": sed, "map": f"truth/{name.replace('dusty', 'cib')}.fits"}
        | {"frame": "equatorial", "unit": None if name == "tsz" else "K"}
        for name, sed in seds.items()
    ]
    variants = {name: {"preserve": "tsz", "deproject": names} for name, names in VARIANTS.items()}
    return config | {
        "components": [*components, {"name": "noise", "simulate": "noise"}],
        "ilc": config["ilc"] | {"preserve": ["tsz"], "variants": variants},
        "weights": {"from_data": True},
        "cross_maps": [GALAXIES],
        "stacks": [{"name": "clusters", "catalogue": "clusters.csv", "radii_arcmin": [30, 45, 60]}],
        "cib_scan": {"tracer": "galaxies", **SCAN},
        "compare_deprojections": CHOICES * compares,
    }


def shares(budget: pd.DataFrame, along: str, column: str) -> pd.DataFrame:
    """Over the signal: all components, the CIB, and the term aaw of the CIB and of all."""
    terms: Any = budget.pivot_table(column, ["p", along], ["y", "term"], sort=False)
    sums = terms.T.groupby("y").sum().T
    parts = {"total": sums.sum(axis=1), "cib": sums["dusty"], "cib_aaw": terms["dusty", "aaw"]}
    parts["aaw"] = terms.xs("aaw", axis=1, level="term").sum(axis=1)
    return pd.DataFrame(parts).div(sums["tsz"], axis=0).assign(signal=sums["tsz"])


def print_scatter(module: ModuleType, beta: float, skies: int) -> None:
    """Of the one index that the maps deproject, with and without the radio sources fitted too."""
    rows = []
    for seed in range(skies):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            module.write_ground(Path(), seed, beta)
            ilc = nilcps.Ilc.from_config(nilcps.read_config("config.yaml"))
            channels = ilc.prepare(check=False)
            for others in ([], ["radio"]):
                scan = nilcps.scan_cib(ilc, channels, GALAXIES, **SCAN, marginalise=others)
                rows.append((str(others), scan["beta"], scan["error"]))
    table = pd.DataFrame(rows, columns=["marginalise", "beta", "error"])
    print(table.groupby("marginalise").agg(["mean", "std"]).round(3))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("script", type=Path, help="write_ground.py")
    parser.add_argument("--indices", type=float, nargs="+", default=[1.3, 1.5, 1.72, 1.8])
    parser.add_argument("--compare", action="store_true", help="also run compare_deprojections")
    parser.add_argument("--space", action="store_true", help="without footprints, which enter aaw")
    parser.add_argument("--skies", type=int, help="give only the index's scatter over so many")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    module = load_script(options.script.resolve())
    for seed, beta in enumerate(options.indices):
        if options.skies:
            print_scatter(module, beta, options.skies)
            continue
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            module.write_ground(Path(), seed, beta)
            result = nilcps.analyse(config_for(beta, options.compare, not options.space))
        scan = result.table("cib_scan").query("sky == 'data'")
        fitted = np.average(scan["beta"], weights=scan["error"] ** -2)
        print(f"β = {beta}: {scan['beta'].round(2).tolist()} ± {scan['error'].round(2).tolist()}")
        verdict("  their mean less β", fitted - beta, "within 0.15", abs(fitted - beta) < 0.15)
        cross = shares(result.table("cross_budget"), "ell_min", "power")
        stack = shares(result.table("stack_budget"), "radius_arcmin", "value")
        for name, table in (("y × galaxies", cross), ("stack", stack)):
            for p, rows in table.drop(columns="signal").groupby("p", sort=False):
                ranges = (f"{key} {rows[key].min():.2f} to {rows[key].max():.2f}" for key in rows)
                print(f"  {name}, {p}, over the signal: {', '.join(ranges)}")
        errors = result.table("cross_bandpowers").query("sky == 'data' and p == 'scanned'")
        left = cross.loc["scanned"]
        for column in ("error", "gaussian_error"):
            allowed = np.maximum(0.1, errors[column].to_numpy() / left["signal"].abs())
            worst = float((left["cib"].abs() / allowed).max())
            label = f"  the CIB in the scanned map, over 10% or its {column}"
            verdict(label, worst, "under 1", worst < 1)
        if options.compare:
            print(result.table("deprojection_choice").round(3).to_string(index=False), flush=True)


if __name__ == "__main__":
    main()
