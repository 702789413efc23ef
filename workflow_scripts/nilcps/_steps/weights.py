"""The ILC's design, and the weights of one scale."""

import logging
from pathlib import Path

import numpy as np

from nilcps._config.settings import IlcSettings
from nilcps._files import store
from nilcps._files.stored_components import load_component
from nilcps._ilc.native import solve_scale
from nilcps._ilc.weights import Solution, WeightLabels, discarded_alm
from nilcps._pipeline.ilc import Ilc, for_dataset
from nilcps._setup.design import design_of
from nilcps._setup.earlier_run import EarlierRun
from nilcps._sky.component import summed_components
from nilcps._sphere.harmonics import lmax_of, support
from nilcps._steps.inputs import FittedIndex, StoredIlc
from nilcps._types import Array, Dataset

_log = logging.getLogger(__name__)


def design(
    settings: IlcSettings, labels: WeightLabels, fitted_index: FittedIndex | None, design: Path
) -> None:
    designed = design_of(settings, fitted_index)
    _log.info("channels: %s", ", ".join(labels.channels))
    for name, response in zip(settings.preserved, designed.preserved, strict=True):
        _log.info("response of %s: %s", name, ", ".join(f"{g:.7g}" for g in response))
    store.save(design, designed, narrow=True, **store.as_arrays(labels, "labels"))


def solve(
    scale: int,
    dataset: Dataset,
    ilc: StoredIlc,
    components: list[Path],
    weights: Path,
    discarded: Path,
) -> None:
    """As `Ilc.fit`, for one scale of one field. It reads only the multipoles of that scale."""
    ((field, design),) = for_dataset(ilc, dataset).designs.items()
    lmax = len(support(design.filters[scale])) - 1
    loaded = (load_component(path, field, lmax, design.needs_splits) for path in components)
    save_solution(solve_scale(design, scale, summed_components(loaded)), ilc, weights, discarded)


def read_earlier(
    earlier: EarlierRun,
    settings: IlcSettings,
    scale: int,
    ilc: StoredIlc,
    weights: Path,
    discarded: Path,
) -> None:
    ((field, design),) = ilc.designs.items()
    solution = earlier.solution(settings, design, field, scale, ilc.frame)
    save_solution(solution, ilc, weights, discarded)


def save_solution(solution: Solution, ilc: Ilc, weights: Path, discarded: Path) -> None:
    """How every backend hands over the weights of a scale, for an ILC of one field."""
    kept, (field,) = solution.kept, ilc.layout.fields
    _log.info("the weights end at ℓ = %d", lmax_of(kept.alm))
    labels = WeightLabels.of(ilc.layout, field, ilc.channels, ilc.frame)
    store.save_arrays(weights, store.as_arrays(kept) | store.as_arrays(labels))
    # Only a diagnostic reads this, so single precision is ample.
    rest = solution.discarded.astype(np.float32)
    store.save_arrays(discarded, {"window": kept.window, "start": kept.alm.shape[-1], "rest": rest})


def load_discarded(path: Path) -> tuple[Array, Array]:
    """The scale's filter, and the a_ℓm of what the band limit removed."""
    stored = store.load_arrays(path, floats=np.float32)
    return stored["window"], discarded_alm(stored["rest"], stored["start"])
