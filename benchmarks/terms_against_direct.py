"""All terms in block mode against direct propagation of the same components, in one process."""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import ducc0

from common import CORES, all_blocks, fastest, load_run, make_weights, survey_at, verdict
from nilcps._ilc.direct import propagate
from nilcps._ilc.weights import ScaleWeights
from nilcps._sky.component import SkyComponent
from nilcps._sphere.harmonics import cross_spectra


def direct_spectra(components: list[SkyComponent], scales: list[ScaleWeights]) -> None:
    fields = propagate(components, scales)
    cross_spectra(fields, fields)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lmax", type=int, nargs="*", default=[1024, 2048])
    parser.add_argument("--repeats", type=int, default=2)
    options = parser.parse_args()
    ducc0.misc.resize_thread_pool(CORES)
    for lmax in options.lmax:
        config = survey_at(lmax)
        with tempfile.TemporaryDirectory() as scratch:
            make_weights(config, Path(scratch))
            sky = load_run(config, Path(scratch))
        terms = fastest(partial(all_blocks, *sky), options.repeats)
        direct = fastest(partial(direct_spectra, *sky), options.repeats)
        print(f"lmax {lmax}: terms {terms:.2f} s, direct {direct:.2f} s")
        verdict("  terms / direct", terms / direct, "at most 2", terms <= 2 * direct)


if __name__ == "__main__":
    main()
