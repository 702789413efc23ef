"""Results in the formats of other codes: SACC and GetDist."""

from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from nilcps._files.atomic import atomic_path, write_text
from nilcps._files.store import FORMAT_VERSION
from nilcps._layout import Layout
from nilcps._spectra.master import Decoupler
from nilcps._spectra.measurement import Estimate
from nilcps._types import Array

_SACC_LETTERS = {"T": "0", "E": "e", "B": "b"}


def write_sacc(
    path: Path,
    estimate: Estimate,
    decoupler: Decoupler,
    layout: Layout,
    units: Mapping[str, str],
    compton_maps: Collection[str],
    metadata: Mapping[str, str],
) -> None:
    """One tracer for each ILC map. The beam is removed, so the tracers' is 1.

    ``units`` and ``compton_maps`` go by the name of what a map preserves.
    """
    import sacc

    file = sacc.Sacc()
    file.metadata.update(metadata, nilcpsv=FORMAT_VERSION)
    ell = np.arange(decoupler.windows.shape[-1])
    for label, (name, field) in layout.maps.items():
        scalar = "cmb_tSZ" if name in compton_maps else "cmb_temperature"
        quantity, spin = (scalar, 0) if field == "T" else ("cmb_polarization", 2)
        beam = {"ell": ell, "beam": np.ones(len(ell))}
        file.add_tracer("Map", label, quantity=quantity, spin=spin, map_unit=units[name], **beam)
    labels, letters = layout.labels, [_SACC_LETTERS[field] for _, field in layout.maps.values()]
    centres = (decoupler.edges[:-1] + decoupler.edges[1:] - 1) / 2
    for (p, q), power in zip(layout.pairs, estimate.power, strict=True):
        window = sacc.BandpowerWindow(ell, decoupler.windows[p, q].T)
        file.add_ell_cl(
            f"cl_{letters[p]}{letters[q]}", labels[p], labels[q], centres, power, window
        )
    file.add_covariance(estimate.covariance)
    with atomic_path(path) as partial:
        file.save_fits(str(partial), overwrite=True)


def write_chain(
    path: Path,
    samples: pd.DataFrame,
    log_likelihoods: Array,
    priors: Mapping[str, tuple[float, float]],
) -> None:
    """GetDist's three files, whose root is ``path`` without its suffix."""
    labels = {
        name: "r" if name == "r" else rf"A_\mathrm{{{name.replace('_', ',')}}}" for name in priors
    }
    write_text(
        path.with_suffix(".paramnames"), "".join(f"{n} {label}\n" for n, label in labels.items())
    )
    write_text(
        path.with_suffix(".ranges"), "".join(f"{n} {a!r} {b!r}\n" for n, (a, b) in priors.items())
    )
    rows = np.insert(samples.to_numpy(), 1, -log_likelihoods, axis=1)
    rows[:, 0] /= rows[:, 0].max()
    with atomic_path(path) as partial:
        np.savetxt(partial, rows, header=f"nilcps format version {FORMAT_VERSION}")


def read_sacc(path: Path, spectra: int) -> tuple[Array, Array]:
    """The covariance, and the windows with shape (spectrum, bin, ℓ)."""
    import sacc

    file = sacc.Sacc.load_fits(str(path))
    each = np.split(np.arange(len(file.mean)), spectra)
    return file.covariance.dense, np.array(
        [file.get_bandpower_windows(rows).weight.T for rows in each]
    )


def read_chain(path: Path) -> tuple[pd.DataFrame, dict[str, tuple[float, float]]]:
    """The samples with their weights, and the priors."""
    ranges = map(str.split, path.with_suffix(".ranges").read_text().splitlines())
    priors = {name: (float(low), float(high)) for name, low, high in ranges}
    rows = np.delete(np.loadtxt(path), 1, axis=1)
    rows[:, 0] /= rows[:, 0].sum()
    return pd.DataFrame(rows, columns=["weight", *priors]), priors
