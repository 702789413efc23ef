"""The mean weights, the responses by ℓ, and the file beside each map."""

import io
from collections.abc import Iterator

import numpy as np
import pandas as pd

from nilcps._analyses.channels.settings import ResponseSettings
from nilcps._files.store import FORMAT_VERSION
from nilcps._layout import spin_of
from nilcps._setup.instrument import responses_by_ell
from nilcps._setup.observation import observation_of
from nilcps._sky.beams import transfer
from nilcps._sky.channel_responses import ChannelResponses
from nilcps._spectra.local_response import SampledWeights, response_moments, sampled_weights
from nilcps._spectra.tables import tidy
from nilcps._steps.inputs import StoredIlc, StoredWindow, StreamedWeights
from nilcps._steps.products import Products
from nilcps._types import Array, BoolArray
from nilcps._warnings import warn

# Of a constraint, in the modes that no filter drops.
_LARGE_MISS = 0.01


def tables(
    weights: StreamedWeights, ilc: StoredIlc, window: StoredWindow, settings: ResponseSettings
) -> Products:
    """Without a ``window`` of the bandpowers, means are over the sky of the covariances."""
    layout, by_spin = weights.layout, settings.observation_settings
    window = ilc.designs[layout.fields[0]].mask if window is None else window
    sampled = sampled_weights(weights.scales, layout, window)
    observations = {spin: observation_of(of_spin) for spin, of_spin in by_spin.items()}
    means, rows, beams = sampled.mean(), [], []
    for p, (label, (_, field)) in enumerate(layout.maps.items()):
        observation, constraints = observations[spin_of(field)], settings.constraints[label]
        removed = [constraints.at(n) for n in range(len(sampled.filters[p]))]
        seds = {layout.signals[label]: settings.preserved[label]}
        seds |= {name: sed for at_scale in removed for name, sed in at_scale.items()}
        by_ell = [
            responses_by_ell(sed, by_spin[spin_of(field)].instrument) for sed in seds.values()
        ]
        responses, beam = observation.responses(np.array(by_ell)), observation.beams.common
        for at, (name, columns) in enumerate(
            zip(seds, _columns(sampled, p, responses), strict=True)
        ):
            lacking = [name not in at_scale and at > 0 for at_scale in removed]
            holds: BoolArray = ~sampled.filters[p][lacking].any(axis=0) & (beam != 0)
            target = constraints.left.get(name.lower(), 0.0) if at else 1.0
            size = np.abs(means[p] * by_ell[at]).sum(axis=0) if at else np.ones_like(beam)
            columns |= {"target": target + 0 * size}
            for miss, key in (("miss", "kept_modes"), ("miss_in_all_modes", "all_modes")):
                columns[miss] = transfer(size, columns[key] - target)
            rows.append(tidy({"p": [label], "response": [name]}, columns)[holds])
            if at == 0:
                beams.append(_beam_file(label, beam, columns["all_modes"], sampled.filters[p]))
    table = pd.concat(rows, ignore_index=True)
    _warn_of_misses(table)
    mean_weights = tidy({"p": layout.labels, "channel": weights.channels}, {"weight": means})
    return {"mean_weights": mean_weights, "responses": table, "beams": beams}


def _columns(
    sampled: SampledWeights, p: int, responses: ChannelResponses
) -> Iterator[dict[str, Array]]:
    """Of each response, in map p."""
    in_kept = np.sum(sampled.mean()[p] * responses.kept, axis=1)
    in_all = in_kept
    if responses.limits.any():
        in_all = response_moments(sampled, responses, [p] * len(in_kept)).mean
    for kept, whole in zip(in_kept, in_all, strict=True):
        yield {"kept_modes": kept, "all_modes": whole}


def _warn_of_misses(table: pd.DataFrame) -> None:
    missed = table[table["miss"].abs() > _LARGE_MISS]
    if len(missed):
        worst = missed.iloc[missed["miss"].abs().argmax()]
        warn(
            "From ℓ = %d, constraints of %s miss by over 1%%, and by %.2g%% for %s at ℓ = %d. The "
            "bandpowers allow for the signal's loss, and the maps do not. The causes are "
            "chromatic beams within wide needlets, and the roll-off of wide beams that serve alone "
            "somewhere. Use narrower needlets, or keep only the sharp channels' sky with mask.",
            missed["ell"].min(),
            ", ".join(missed["p"].unique()),
            *(100 * abs(worst["miss"]), worst["response"], worst["ell"]),
        )


def _beam_file(label: str, beam: Array, response: Array, filters: Array) -> str:
    scales = " ".join(f"scale_{n}" for n in range(len(filters)))
    header = (
        f"The {label} map, by multipole. nilcps format version {FORMAT_VERSION}.\n"
        "beam is the common beam, with lmin and the taper. The map has no pixel window.\n"
        "response is the mean share of the signal that passes besides, over the kept sky and over\n"
        "directions. The others are the needlet filters, whose squares add up to 1.\n"
        f"ell beam response {scales}"
    )
    text, columns = io.StringIO(), [np.arange(len(beam)), beam, response, *filters]
    np.savetxt(text, np.transpose(columns), "%.12g", header=header)
    return text.getvalue()
