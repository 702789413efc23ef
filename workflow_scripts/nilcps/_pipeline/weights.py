"""The weights of an ILC, and the maps that they make."""

from collections.abc import Iterator, Mapping
from dataclasses import astuple
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from nilcps._config.base import known_name, suggestion
from nilcps._errors import InputError
from nilcps._files.saved_objects import Saved
from nilcps._ilc.maps import ilc_map, map_names
from nilcps._ilc.weights import FieldWeights, ScaleWeights
from nilcps._layout import Layout
from nilcps._pipeline.prepared import observer_of
from nilcps._sky.component import Components, summed_components
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import alm_size, to_complex
from nilcps._sphere.patch import Patch
from nilcps._terms.propagation import Propagated, joined, propagate_splits
from nilcps._types import Array, ComplexArray

if TYPE_CHECKING:
    import pandas as pd

    from nilcps._pipeline.notebook.pixels import OutputPixels
    from nilcps._pipeline.notebook.preparation import Preparation


class Weights(Saved):
    """The weight maps of an ILC, for each map, channel and scale.

    Get them from `Ilc.fit`, `Decomposition.weights` or `load`. They prepare every map as they
    did those that they were fitted on, so a simulation is treated exactly as the data were.
    `save` stores them with a copy of the masks, beams and bandpasses that they need.

    Attributes
    ----------
    channels : list of str
        Their names.

    Examples
    --------
    >>> import numpy as np
    >>> import nilcps
    >>> rng = np.random.default_rng(0)
    >>> cmb = 1e-4 * rng.normal(size=12 * 16**2)
    >>> maps = cmb + 1e-5 * rng.normal(size=(3, cmb.size))
    >>> filters = nilcps.cosine_needlets([0, 41], lmax=40)
    >>> ilc = nilcps.Ilc(frequencies_ghz=[90, 150, 220], filters=filters, preserve="cmb")
    >>> weights = ilc.fit(maps)
    >>> noise_left = weights.apply(1e-5 * rng.normal(size=maps.shape))["cmb"]
    >>> bool(noise_left.std() < 1e-5)
    True
    >>> terms = weights.terms({"cmb": cmb, "noise": maps - cmb})
    >>> np.allclose(terms.analytic, terms.direct, rtol=0, atol=1e-20)
    True
    >>> weights.save("weights.npz")
    >>> nilcps.Weights.load("weights.npz").names
    ['cmb']
    """

    _kind = "Weights"

    def __init__(
        self,
        layout: Layout,
        channels: list[str],
        scales: FieldWeights,
        preparation: "Preparation | None" = None,
    ) -> None:
        """A job's weights have no ``preparation``, and take prepared components."""
        self.layout, self.channels = layout, channels
        self.scales, self.preparation = scales, preparation

    def __repr__(self) -> str:
        return f"<nilcps.Weights: {', '.join(self.names)} from {len(self.channels)} channels>"

    @property
    def names(self) -> list[str]:
        """Of the ILC maps. With several fields they end in the field, as in ``cmb_B``."""
        return self.layout.labels

    @property
    def _notebook(self) -> "Preparation":
        assert self.preparation is not None, "only a job's weights have none"
        return self.preparation

    def _prepared(self, maps: Any) -> Components:
        if self.preparation is None:
            return maps
        components = self.preparation.prepare(maps)
        self.preparation.require_resolved(components, self.scales)
        return components

    def apply(self, maps: Any, like: Any = None) -> "IlcMaps":
        """Combine maps with these weights.

        Parameters
        ----------
        maps : array_like or dict
            One map for each channel, in K_CMB and at that channel's beam. Each is a HEALPix RING
            array or a pixell map, with the rows I, Q and U or Q and U if ``fields`` has E or B.
            With ``splits``, a channel has one such map for each split. A dictionary holds
            these maps by channel name, or components as `decompose` takes them, or what
            `Ilc.prepare` returns.
        like : array_like, str or path-like, optional
            A HEALPix array, a pixell map or a map's file, whose pixels the ILC maps take.

        Returns
        -------
        IlcMaps
            The ILC maps by name, in the pixels that came in. If those differ, it takes those of
            the run's ``output_maps.like``, or else the finest.
        """
        components = self._prepared(maps)
        pixels = None if like is None else observer_of(components).pixels_like(like)
        return IlcMaps(self, components, pixels)

    def terms(self, components: Mapping[str, Any]) -> "pd.DataFrame":
        """Split the spectra of the ILC maps into the terms of each pair of components.

        Parameters
        ----------
        components : dict
            By name, as `decompose` takes them, or from `Ilc.prepare` or `Ilc.simulate`.

        Returns
        -------
        pandas.DataFrame
            As `Decomposition.terms`: C_ℓ at the common beam, in the square of each map's unit.
        """
        from nilcps._spectra.decomposition import decompose_components  # Both load pandas.
        from nilcps._spectra.tables import with_sky_fraction

        if not isinstance(components, Mapping):
            raise InputError('components: give them by name, as in {"cmb": cmb, "noise": noise}.')
        prepared = self._prepared(components)
        table = decompose_components(prepared, self.scales, self.layout).table()
        f_sky = observer_of(prepared).setup.metadata.f_sky if self.preparation else None
        return with_sky_fraction(table, f_sky)

    def beam(self, name: str | None = None) -> Array:
        """B_ℓ of an ILC map: the common beam, with ``lmin`` and the taper.

        Parameters
        ----------
        name : str, optional
            One of `names`. By default, the first.
        """
        return self._notebook.common_beam(self._field_of(name))

    def filters(self, name: str | None = None) -> Array:
        """The needlet filters of an ILC map, with shape (scale, lmax + 1).

        Parameters
        ----------
        name : str, optional
            One of `names`. By default, the first.
        """
        return np.array([scale.window for scale in self.scales[self._field_of(name)]])

    def _field_of(self, name: str | None) -> str:
        return self.layout.maps[known_name("name", name or self.names[0], self.names)][1]

    def weight_map(self, name: str, channel: int | str, scale: int, nside: int) -> Array:
        """One weight map in HEALPix RING, in the ILC map's unit over K_CMB.

        Parameters
        ----------
        name : str
            One of `names`.
        channel : int or str
            Its name, or its number from 0.
        scale : int
            Its number from 0.
        nside : int
            Of the map to make.
        """
        preserved, field = self.layout.maps[known_name("name", name, self.names)]
        if isinstance(channel, str):
            channel = self.channels.index(known_name("channel", channel, self.channels))
        scales = self.scales[field]
        if channel not in range(len(self.channels)) or scale not in range(len(scales)):
            raise InputError(
                f"channel and scale must be below {len(self.channels)} and {len(scales)}."
            )
        row = self.layout.preserved[field].index(preserved)
        return healpix.to_map(scales[int(scale)].alm[row, int(channel)], nside)

    def __getstate__(self) -> dict[str, Any]:
        arrays = {} if self.preparation is None else self.preparation.state()
        arrays |= self.layout.as_arrays("maps") | {"channels": np.array(self.channels)}
        for field, scales in self.scales.items():
            arrays[f"{field}/filters"] = np.array([scale.window for scale in scales])
            for n, scale in enumerate(scales):
                arrays[f"{field}/scale_{n}"] = scale.alm
                if scale.patch is not None:
                    arrays[f"{field}/patch_{n}"] = np.array(astuple(scale.patch))
        return arrays

    def __setstate__(self, arrays: Mapping[str, Any]) -> None:
        from nilcps._pipeline.notebook.preparation import preparation_of_state

        self.layout, self.channels = Layout.of_arrays(arrays, "maps"), arrays["channels"].tolist()
        self.preparation = preparation_of_state(arrays) if "settings" in arrays else None

        def scale(field: str, n: int, window: Array) -> ScaleWeights:
            ends = arrays.get(f"{field}/patch_{n}")
            patch = None if ends is None else Patch(*ends.tolist())
            return ScaleWeights(window, arrays[f"{field}/scale_{n}"], patch)

        self.scales = {
            f: [scale(f, *each) for each in enumerate(arrays[f"{f}/filters"])]
            for f in self.layout.fields
        }


class IlcMaps(Mapping[str, Any]):
    """The maps that `Weights.apply` makes, by name. Each is put into pixels when it is asked for.

    They are at the common beam, without a pixel window, in K_CMB or Compton-y. With splits, they
    are those of the mean. With several fields, ``cmb_E`` is E as a scalar map, and ``cmb`` has the
    rows I, Q and U.

    Examples
    --------
    >>> import numpy as np
    >>> import nilcps
    >>> rng = np.random.default_rng(0)
    >>> cmb = 1e-4 * rng.normal(size=12 * 16**2)
    >>> maps = cmb + 1e-5 * rng.normal(size=(3, cmb.size))
    >>> filters = nilcps.cosine_needlets([0, 41], lmax=40)
    >>> ilc = nilcps.Ilc(frequencies_ghz=[90, 150, 220], filters=filters, preserve="cmb")
    >>> clean = ilc.fit(maps).apply(maps)
    >>> list(clean), clean["cmb"].shape, clean.alm("cmb").shape
    (['cmb'], (3072,), (861,))
    """

    def __init__(
        self, weights: Weights, components: Components, pixels: "OutputPixels | None" = None
    ) -> None:
        self.weights, self.components, self._pixels = weights, components, pixels

    def split(self, number: int) -> "IlcMaps":
        """The maps of one split, through the same weights.

        Parameters
        ----------
        number : int
            From 0.
        """
        differences = self.propagated.differences
        if differences is None or number not in range(len(differences) + 1):
            count = 1 if differences is None else len(differences) + 1
            raise InputError(
                f"split: there is no split {number}. The maps that were given have {count}."
            )
        pixels = self._pixels or observer_of(self.components).pixels
        maps = IlcMaps(self.weights, {}, pixels)
        maps.propagated = Propagated(self.propagated.of_split(number))
        return maps

    def component(self, name: str) -> "IlcMaps":
        """What one component leaves in the maps.

        Parameters
        ----------
        name : str
            One of those that `Weights.apply` was given.
        """
        chosen = {name: self.components[known_name("component", name, self.components)]}
        return IlcMaps(self.weights, chosen, self._pixels or observer_of(self.components).pixels)

    @cached_property
    def propagated(self) -> Propagated:
        """The sum of the components, which is cheaper than each of them."""
        layout, by_field = self.weights.layout, {}
        for field, scales in self.weights.scales.items():
            if present := [y[field] for y in self.components.values() if field in y]:
                by_field[field] = propagate_splits(summed_components(present), scales)
        if by_field:
            return joined(layout, by_field)
        lmax = len(self.weights.scales[layout.fields[0]][0].window) - 1
        return Propagated(np.zeros((len(layout.maps), alm_size(lmax))))

    def alm(self, name: str) -> ComplexArray:
        """The a_ℓm of a map, in healpy's order. They are in the frame of the weights.

        Parameters
        ----------
        name : str
            One of `Weights.names`.
        """
        names = self.weights.names
        return to_complex(self.propagated.alm[names.index(known_name("name", name, names))])

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise KeyError(f"there is no map {name}. {suggestion(str(name), self)}")
        pixels = self._pixels or observer_of(self.components).pixels
        return pixels.arranged(
            ilc_map(self.propagated.alm, self.weights.layout, name, pixels.pixelisation)
        )

    def __contains__(self, name: object) -> bool:
        return name in map_names(self.weights.layout)

    def __iter__(self) -> Iterator[str]:
        return iter(map_names(self.weights.layout))

    def __len__(self) -> int:
        return len(map_names(self.weights.layout))

    def __repr__(self) -> str:
        return f"<nilcps.IlcMaps: {', '.join(self)}>"
