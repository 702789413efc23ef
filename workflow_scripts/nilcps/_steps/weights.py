"""The ILC's design, and the weights of one scale."""

import logging
from pathlib import Path

import numpy as np

from nilcps._config.settings import IlcSettings
from nilcps._files import store
from nilcps._files.stored_components import load_component
from nilcps._ilc.native import solve_scale
from nilcps._ilc.patches import step_in_m
from nilcps._ilc.weights import ScaleWeights, Solution, WeightLabels, discarded_alm
from nilcps._pipeline.ilc import Ilc, for_dataset
from nilcps._setup.design import design_of
from nilcps._setup.earlier_run import EarlierRun
from nilcps._sky.component import summed_components
from nilcps._sphere.harmonics import lmax_of, support
from nilcps._sphere.patch import Patch
from nilcps._steps.inputs import FittedIndex, StoredIlc
from nilcps._types import Dataset

_HALF_RANGE = 2**15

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
    step = step_in_m(design, scale)
    loaded = (load_component(path, field, lmax, design.needs_splits, step) for path in components)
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
    # Only a diagnostic reads this, so few digits are ample. A patch has few other files.
    rest = np.empty(solution.discarded.shape, np.float16 if kept.patch else np.float32)
    unit = np.empty((*rest.shape[:2], 1))
    for index in np.ndindex(rest.shape[:2]):
        # A power of 2, which rounds nothing.
        unit[index] = (
            2.0 ** np.frexp(np.abs(solution.discarded[index]).max(initial=0))[1] / _HALF_RANGE
        )
        rest[index] = solution.discarded[index] / unit[index]
    arrays = {"window": kept.window, "start": kept.alm.shape[-1], "rest": rest, "unit": unit}
    store.save_arrays(
        discarded, arrays | (store.as_arrays(kept.patch, "patch") if kept.patch else {})
    )


def load_discarded(path: Path) -> ScaleWeights:
    """`Solution.remainder`."""
    stored = store.load_arrays(path, floats=np.float32)
    patch = store.load(path, Patch, "patch") if store.groups_in(path) else None
    alm = discarded_alm(stored["rest"], stored["start"])
    alm *= stored["unit"].astype(np.float32)
    return ScaleWeights(stored["window"], alm, patch)
