"""What a fit takes on trust: the gains, the beams, the pixel window and the model's noise."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from nilcps._analyses.inference.neglected_terms import ALL, SHIFT_COLUMNS
from nilcps._analyses.likelihood.fisher import Fisher
from nilcps._analyses.likelihood.parameters import FITTED
from nilcps._defaults import TRIED_BEAM_ERROR, TRIED_GAIN_ERROR
from nilcps._types import Array
from nilcps._warnings import warn

GAIN, BEAM, PIXEL_WINDOW = CALIBRATION_TERMS = "gain", "beam", "pixel_window"

# Shifts in σ that are worth a warning. Real gains are often off by twice what is tried, which
# moves a fit four times as far. Real beams are seldom off by more.
_NOTICEABLE = {GAIN: 0.5, BEAM: 1, PIXEL_WINDOW: 0.5}
_NOTICEABLE_OF_NOISE = 1


def _in_sigmas(fisher: Fisher, excess: Array) -> dict[str, Array]:
    shifts, sigmas = np.moveaxis(fisher.shifts(excess), -1, 0), fisher.sigmas
    return {n: shift / sigmas[n] for n, shift in zip(sigmas, shifts, strict=True) if n in FITTED}


def calibration_table(
    fisher: Fisher, changes: Mapping[tuple[str, str], Array], channels: Sequence[str]
) -> pd.DataFrame:
    """``changes`` of the bandpowers are by channel and term. One that is missing has no effect."""
    keys = [(channel, term) for term in (GAIN, BEAM) for channel in channels]
    keys += [key for key in changes if key[1] == PIXEL_WINDOW]
    shifts = _in_sigmas(fisher, np.array([changes.get(key, 0 * fisher.model) for key in keys]))
    rows = [
        (name, *key, shift[at], 0.0)
        for name, shift in shifts.items()
        for at, key in enumerate(keys)
    ]
    return pd.DataFrame(rows, columns=SHIFT_COLUMNS)


def largest_shift(
    table: pd.DataFrame, term: str, channels: Collection[str] = (ALL,)
) -> tuple[str, str, float] | None:
    """The channel, the parameter and the shift in σ, unless nothing moves."""
    rows = table[(table["term"] == term) & table["component"].isin(channels)]
    each = zip(rows["component"], rows["parameter"], rows["shift_over_sigma"], strict=True)
    return max((row for row in each if row[2]), key=lambda row: abs(row[2]), default=None)


def warn_of_calibration(
    table: pd.DataFrame, gains: Collection[str], beams: Collection[str]
) -> None:
    """For the channels whose ``gains`` and ``beams`` may be wrong."""

    def noticeable(term: str, channels: Collection[str]) -> tuple[str, str, float] | None:
        largest = largest_shift(table, term, channels)
        return largest if largest and abs(largest[2]) > _NOTICEABLE[term] else None

    if largest := noticeable(GAIN, gains):
        warn(
            "The fit takes the gains for exact. An error of %g%% in that of %s would move %s by "
            "%+.1fσ, and the shift can grow as its square. Give each channel its gain_sigma.",
            *(100 * TRIED_GAIN_ERROR, *largest),
        )
    if largest := noticeable(BEAM, beams):
        warn(
            "The fit takes the beams for exact. If that of %s is %g%% wider, it moves %s by "
            "%+.1fσ. Unless it is known far better, lower likelihood.lmax.",
            *(largest[0], 100 * TRIED_BEAM_ERROR, *largest[1:]),
        )
    if largest := noticeable(PIXEL_WINDOW, [ALL]):
        warn(
            "The fit takes the maps to have no pixel window. If they are averages over their "
            "pixels, as observed maps are, %s is off by %+.1fσ. Set pixel_window to true or false.",
            *largest[1:],
        )


def warn_of_the_models_noise(fisher: Fisher, noise: Array) -> None:
    """Its amplitude is fitted, and its shape is not. So try the worst bins at twice their noise."""
    each = _in_sigmas(fisher, np.diag(noise.ravel()).reshape(-1, *noise.shape))
    shift, name = max(
        (max(shift[shift > 0].sum(), -shift[shift < 0].sum()), n) for n, shift in each.items()
    )
    if shift > _NOTICEABLE_OF_NOISE:
        warn(
            "Without splits, the fit rests on the shape of the model's noise. Twice that noise in "
            "some bins, as from 1/f noise, would move %s by %.1fσ. Give splits.",
            *(name, shift),
        )
