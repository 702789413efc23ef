"""All terms in block mode against direct propagation of the same components, in one process."""

import argparse
from collections.abc import Sequence
from functools import partial
from itertools import combinations_with_replacement

import ducc0

import nilcps
from common import CORES, fastest, survey_at, verdict
from nilcps._ilc.direct import propagate
from nilcps._ilc.weights import ScaleWeights
from nilcps._sky.component import SkyComponent
from nilcps._sphere.harmonics import cross_spectra
from nilcps._terms.contracted import contracted_terms
from nilcps._terms.legs import summed_legs


def all_blocks(components: list[SkyComponent], scales: Sequence[ScaleWeights]) -> None:
    """The terms of each pair of components, with no help from direct propagation."""
    legs = [summed_legs(component, scales) for component in components]
    for pair in combinations_with_replacement(legs, 2):
        contracted_terms(*pair)


def direct_spectra(components: list[SkyComponent], scales: Sequence[ScaleWeights]) -> None:
    fields = propagate(components, scales)
    cross_spectra(fields, fields)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lmax", type=int, nargs="*", default=[1024, 2048])
    parser.add_argument("--repeats", type=int, default=2)
    options = parser.parse_args()
    ducc0.misc.resize_thread_pool(CORES)
    for lmax in options.lmax:
        ilc = nilcps.Ilc.from_config(survey_at(lmax))
        model = ilc.simulate()
        sky = [component["T"] for component in model.values()], ilc.fit(model).scales["T"]
        terms = fastest(partial(all_blocks, *sky), options.repeats)
        direct = fastest(partial(direct_spectra, *sky), options.repeats)
        print(f"lmax {lmax}: terms {terms:.2f} s, direct {direct:.2f} s")
        verdict("  terms / direct", terms / direct, "at most 2", terms <= 2 * direct)


if __name__ == "__main__":
    main()
