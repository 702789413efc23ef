"""The cost of `Weights.apply` on new maps, against the transforms that it cannot do without."""

import argparse
import logging
import time
from collections.abc import Callable
from typing import Any

import ducc0

import nilcps
from common import pair_seconds, survey_at, verdict


class TransformTimer:
    """Counts the CPU time inside ducc0's transforms, whoever calls them."""

    def __init__(self) -> None:
        self.seconds = 0.0
        for name, function in vars(ducc0.sht).items():
            if any(word in name for word in ("synthesis", "analysis", "alm2leg", "leg2", "2leg")):
                setattr(ducc0.sht, name, self._timed(function))

    def _timed(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def timed(**arguments: Any) -> Any:
            start = time.process_time()
            result = function(**arguments)
            self.seconds += time.process_time() - start
            return result

        return timed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lmax", type=int, nargs="*", default=[512, 1024, 2048])
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    ducc0.misc.resize_thread_pool(1)
    timer = TransformTimer()
    for lmax in options.lmax:
        config = survey_at(lmax)
        config["ilc"]["preserve"] = ["cmb"]
        ilc = nilcps.Ilc.from_config(config)
        maps = ilc.channel_maps(ilc.simulate())
        start = time.process_time()
        weights = ilc.fit(maps)
        fit, runs = time.process_time() - start, []
        for _ in range(options.repeats):
            start, timer.seconds = time.process_time(), 0
            weights.apply(maps)["cmb"]
            runs.append((time.process_time() - start, timer.seconds))
        (whole, transforms), pair = min(runs), pair_seconds(lmax)
        print(f"lmax {lmax}: fit {fit:.1f} CPU s, apply {whole:.2f} ({whole / pair:.1f} pairs)")
        ratio = whole / transforms
        verdict("  apply / its transforms", ratio, "at most 1.25", ratio <= 1.25)


if __name__ == "__main__":
    main()
