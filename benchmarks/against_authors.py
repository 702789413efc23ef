"""The term computation alone against NILC-PS-Model's, on the same maps and weights."""

import argparse
import sys
import tempfile
from pathlib import Path

import ducc0
import numpy as np

from common import CORES, all_blocks, example, fastest, load_run, make_weights, measure, verdict
from nilcps._sphere.healpix import to_map
from nilcps._terms.terms import TERM_NAMES

DRIVER = Path(__file__).parent / "drivers" / "authors_terms.py"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clone", type=Path, help="a clone of kmsurrao/NILC-PS-Model")
    parser.add_argument("--python", default=sys.executable, help="an interpreter that can run it")
    parser.add_argument("--lmax", type=int, default=12)
    options = parser.parse_args()
    config = example("config") | {"lmax": options.lmax}
    config["ilc"]["bias_tolerance"] = 0.02
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        make_weights(config, folder)
        components, scales = load_run(config, folder)
        nside = config["nside"]
        weights = [[[to_map(w, nside) for w in s.alm[p]] for s in scales] for p in range(2)]
        np.savez(
            folder / "case.npz",
            filters=[scale.window for scale in scales],
            maps=[to_map(sky.alm[0], nside) for sky in components[:2]],
            responses=[sky.mixing[:, 0] for sky in components[:2]],
            weights=weights,
        )
        environment = {"PYTHONPATH": str(options.clone.resolve()), "OMP_NUM_THREADS": "1"}
        cost = measure([options.python, "-B", DRIVER, "case.npz", str(CORES)], folder, environment)
        theirs = dict(np.load(folder / "authors.npz"))

    ducc0.misc.resize_thread_pool(1)
    ours = fastest(lambda: all_blocks(components, scales), repeats=20)
    wall, cpu = theirs["seconds"]
    print(f"NILC-PS-Model, y = z without noise: {wall:.0f} s on {CORES} cores, {cpu:.0f} CPU s")
    print(f"  its whole process: {cost}")
    print(f"nilcps, every (y, z) with noise: {1e3 * ours:.1f} ms on 1 core")
    verdict("their wall time / ours", wall / ours, "at least 5000", wall >= 5000 * ours)

    # Their w_aaw and a_waw follow the misprinted equation.
    blocks = all_blocks(components[:2], scales)
    mine = np.array([blocks[0].stacked(), blocks[2].stacked()])
    power = np.einsum("ytppl->pl", mine)
    shared = [TERM_NAMES.index(name) for name in ("aa_ww", "aw_aw", "aaww")]
    error = np.abs(mine[:, shared] - theirs["terms"][:, shared]) / np.sqrt(power[:, None] * power)
    print(f"largest difference in aa_ww, aw_aw and aaww: {error.max():.1e}")


if __name__ == "__main__":
    main()
