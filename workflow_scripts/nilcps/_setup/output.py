"""The pixels and the headers of the maps that a run writes."""

from typing import Any

import numpy as np

from nilcps._config.base import Section
from nilcps._config.files import MapFile
from nilcps._config.sky import Sed
from nilcps._files.geometry import Geometry, geometry_like
from nilcps._ilc.maps import map_names
from nilcps._setup.instrument import common_beam
from nilcps._setup.masks import request_of
from nilcps._setup.setup import Setup
from nilcps._sky.beams import fwhm_arcmin
from nilcps._sphere.frames import Frame
from nilcps._sphere.healpix import Healpix

Cards = dict[str, Any]


class OutputSettings(Section):
    """The pixels of ``like``, or else HEALPix at ``nside`` in the run's ``frame``."""

    nside: int
    frame: Frame | None = None
    like: MapFile | None = None

    def geometry(self) -> Geometry:
        if self.like is None:
            return Geometry(Healpix(self.nside), self.frame)
        return geometry_like(request_of([self.like.file], self.like), self.frame)


def sky_cards(setup: Setup) -> Cards:
    """Those that every map of the run has."""
    return {"LMAX": setup.config.lmax, "FSKY": setup.metadata.f_sky or 1.0}


def ilc_cards(setup: Setup) -> dict[str, Cards]:
    """By each of the `map_names`. A map of I, Q and U has those of its E."""
    layout, config, result = setup.layout, setup.config, {}
    for label in map_names(layout):
        name, field = layout.maps.get(label, (label, "E"))
        settings, design = setup.ilc_settings[field], setup.designs[field]
        instrument, constraints = settings.instrument, settings.constraints[name]
        beam = common_beam(instrument)
        scales = range(len(design.filters))
        deprojected = {y: sed for n in scales for y, sed in constraints.at(n).items()}
        cards = {
            "PRESERVE": label,
            "SIGNAL": layout.signal_of(name),
            "DEPROJ": ", ".join(deprojected) or "none",
        }
        for number, (y, sed) in enumerate(deprojected.items(), 1):
            removing = [n for n in scales if y in constraints.at(n)]
            details = [f"at scales {removing}"] * (len(removing) < len(scales))
            details += [
                f"{left:g} of it is left" for left in [constraints.left.get(y.lower())] if left
            ]
            cards[f"DEPROJ{number}"] = "; ".join([f"{y}: {_described(sed)}", *details])
        result[label] = (
            sky_cards(setup)
            | cards
            | {
                "CHANNELS": ", ".join(np.array(config.channel_names)[design.usable.any(axis=0)]),
                "FWHM": (round(fwhm_arcmin(beam), 6), "[arcmin] of the beam, at half its height"),
                "LMIN": instrument.lmin,
                "PIXWIN": (False, "whether the map has a pixel window"),
                "MASKED": (config.mask is not None, "whether a mask multiplies the map already"),
            }
        )
    return result


def _described(sed: Sed) -> str:
    return " ".join(f"{key}={value}" for key, value in sed if value is not None).removeprefix(
        "type="
    )
