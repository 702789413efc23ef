"""The term computation alone against NILC-PS-Model's, on the same maps and weights."""

import argparse
import sys
import tempfile
from pathlib import Path
from typing import Any

import ducc0
import numpy as np

import nilcps
from common import CORES, DRIVERS, example, fastest, measure, verdict

DRIVER = DRIVERS / "authors_terms.py"
SIGNALS = ["cmb", "tsz"]
# The places of three terms in its output. Its w_aaw and a_waw follow the misprinted equation.
COMPARED = {"aa_ww": 0, "aw_aw": 1, "aaww": 4}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clone", type=Path, help="a clone of kmsurrao/NILC-PS-Model")
    parser.add_argument("--python", default=sys.executable, help="an interpreter that can run it")
    parser.add_argument("--lmax", type=int, default=12)
    options = parser.parse_args()
    config = example("config") | {"lmax": options.lmax}
    config["ilc"]["bias_tolerance"] = 0.02
    ilc = nilcps.Ilc.from_config(config)
    model = ilc.simulate()
    weights = ilc.fit(model)
    ghz = [channel["frequency_ghz"] for channel in config["channels"]]
    responses = [nilcps.spectral_response(y, ghz) for y in SIGNALS]
    filters = weights.filters()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        np.savez(
            folder / "case.npz",
            filters=filters,
            maps=[
                ilc.channel_maps({y: model[y]})[0] / response[0]
                for y, response in zip(SIGNALS, responses, strict=True)
            ],
            responses=responses,
            weights=[
                [
                    [weights.weight_map(p, channel, n, config["nside"]) for channel in ilc.channels]
                    for n in range(len(filters))
                ]
                for p in SIGNALS
            ],
        )
        environment = {"PYTHONPATH": str(options.clone.resolve()), "OMP_NUM_THREADS": "1"}
        cost = measure([options.python, "-B", DRIVER, "case.npz", str(CORES)], folder, environment)
        theirs = dict(np.load(folder / "authors.npz"))

    ducc0.misc.resize_thread_pool(1)
    ours = fastest(lambda: weights.terms(model), repeats=20)
    wall, cpu = theirs["seconds"]
    print(f"NILC-PS-Model, y = z without noise: {wall:.0f} s on {CORES} cores, {cpu:.0f} CPU s")
    print(f"  its whole process: {cost}")
    print(f"nilcps, every (y, z) with noise and direct propagation: {1e3 * ours:.1f} ms on 1 core")
    verdict("their wall time / ours", wall / ours, "at least 5000", wall >= 5000 * ours)

    table = weights.terms(model).set_index(["y", "z", "p", "q"]).sort_index(kind="stable")

    def column(name: str) -> Any:
        """With shape (y, p, q, ℓ)."""
        return np.array(
            [[[table.loc[(y, y, p, q), name] for q in SIGNALS] for p in SIGNALS] for y in SIGNALS]
        )

    power = np.einsum("yppl->pl", column("analytic"))
    errors = [np.abs(column(name) - theirs["terms"][:, at]) for name, at in COMPARED.items()]
    largest = np.max(errors / np.sqrt(power[:, None] * power))
    print(f"largest difference in {', '.join(COMPARED)}: {largest:.1e}")


if __name__ == "__main__":
    main()
