"""The posterior, its calibration and its biases."""

from pathlib import Path

import numpy as np

from nilcps._files import store
from nilcps._files.csv import write_tables
from nilcps._files.exports import write_chain
from nilcps._inference.fit import infer
from nilcps._inference.summary import Summary, concatenated


def posterior(
    priors: dict[str, tuple[float, float]],
    skies: int,
    bins: int,
    components: list[str],
    tensors: dict[str, float],
    batches: list[Path],
    fiducial: list[Path],
    observed: Path,
    tables: list[Path],
    chain: list[Path],
    verdict: Path,
) -> None:
    found = infer(
        priors,
        np.concatenate([store.load_array(path, "truths") for path in batches])[:skies],
        concatenated(store.load_all(batches, Summary))[:skies],
        store.load(observed, Summary),
        bins,
        concatenated(store.load_all(fiducial, Summary)),
        np.array([store.load_array(path, "terms") for path in fiducial]),
        components,
        tensors,
    )
    write_tables(tables, found.tables())
    write_chain(chain[0], found.samples, found.log_likelihoods, priors)
    store.save_record(verdict, found.record())
