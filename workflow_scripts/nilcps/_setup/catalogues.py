"""The objects of a catalogue that its keys select, in the run's frame."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from nilcps._config.base import for_realisation
from nilcps._config.catalogues import CatalogueOptions
from nilcps._config.settings import HaloRealisation
from nilcps._errors import InputError
from nilcps._files.catalogues.columns import Columns, of_arrays
from nilcps._files.catalogues.coordinates import coordinates_of, directions_of
from nilcps._files.catalogues.formats import open_catalogue
from nilcps._setup.theory import make_theory
from nilcps._sky.random_fields import random_stream
from nilcps._sphere.frames import Frame, Rotation
from nilcps._types import Array, BoolArray, IntArray


@dataclass(frozen=True)
class Objects:
    directions: Array
    weights: Array
    velocities: Array | None
    listed: int
    selected: int
    """Those that then lack a position, a weight or a velocity are not among the objects."""
    source: str
    columns: str
    unit: str
    frame: Frame | None
    """These three say how the coordinates were read."""
    sizes: Array | None = None

    def only(self, chosen: BoolArray | IntArray) -> "Objects":
        velocities = None if self.velocities is None else self.velocities[chosen]
        sizes = None if self.sizes is None else self.sizes[chosen]
        directions, weights = self.directions[chosen], self.weights[chosen]
        return replace(
            self, directions=directions, weights=weights, velocities=velocities, sizes=sizes
        )


def objects_of(
    section: CatalogueOptions,
    frame: Frame | None,
    lightcone: HaloRealisation | None = None,
    velocity: int | str | None = None,
    size: int | str | None = None,
) -> Objects:
    """``frame`` is the run's. A simulated catalogue needs its ``lightcone``."""
    with _columns_of(section, lightcone) as columns:
        coordinates = coordinates_of(columns, section.coordinates, section.frame, frame)
        rows = _selected(columns, section)
        directions, unit = directions_of(columns, coordinates, rows, section.angle_unit)
        given = {"weight": section.weight, "velocity": velocity, "size": size}
        names = {key: columns.named(key, c) for key, c in given.items() if c is not None}
        values = {key: columns.numbers(name, rows) for key, name in names.items()}
    weights = values.get("weight", np.ones(len(rows)))
    if np.any(weights < 0):
        raise InputError(
            f"weight: {columns.source} has negative values in {names['weight']}. Leave those rows "
            "out with select. If they are velocities, give them as a stack's velocity."
        )
    objects = Objects(
        directions,
        weights,
        values.get("velocity"),
        listed=columns.length,
        selected=len(rows),
        source=str(columns.source),
        columns=", ".join([coordinates.longitude, coordinates.latitude, *names.values()]),
        unit=unit,
        frame=coordinates.frame,
        sizes=values.get("size"),
    )
    is_complete = np.isfinite(np.column_stack([directions, *values.values()])).all(axis=1)
    objects = objects.only(is_complete & (weights > 0))
    if len(objects.weights) == 0:
        raise InputError(
            f"select: of the {columns.length:,} rows of {columns.source}, {len(rows):,} pass, and "
            "none of those has a position and a weight above 0. Check select and weight."
        )
    if rotation := Rotation.between(coordinates.frame, frame):
        return replace(objects, directions=rotation.of_directions(objects.directions))
    return objects


def _selected(columns: Columns, section: CatalogueOptions) -> IntArray:
    """Both ends of a range belong to it, and an empty cell to none."""
    rows: IntArray | slice = slice(None)
    for column, wanted in (section.select or {}).items():
        name = columns.named("select", column)
        if isinstance(wanted, str):
            passes = columns.values(name, rows).astype(str) == wanted.strip()
        else:
            values, (least, most) = columns.numbers(name, rows), wanted
            passes = _within(values, least, most, columns.values(name, slice(0, 1)).dtype)
        rows = np.flatnonzero(passes) if isinstance(rows, slice) else rows[passes]
    return np.arange(columns.length) if isinstance(rows, slice) else rows


def _within(values: Array, least: float | None, most: float | None, stored: np.dtype) -> BoolArray:
    """A file's 0.1 in single precision is the config's 0.1."""
    ends = np.array([-np.inf if least is None else least, np.inf if most is None else most])
    with np.errstate(over="ignore"):
        low, high = ends.astype(stored) if stored.kind == "f" else ends
    return (low <= values) & (values <= high)


@contextmanager
def _columns_of(section: CatalogueOptions, lightcone: HaloRealisation | None) -> Iterator[Columns]:
    if section.catalogue is None:
        assert lightcone is not None, "the config requires a catalogue or a simulation"
        yield _simulated(str(section.simulate), lightcone)
    else:
        with open_catalogue(for_realisation(section.catalogue, 0), section.hdu) as columns:
            yield columns


@lru_cache(maxsize=1)
def _simulated(kind: str, settings: HaloRealisation) -> Columns:
    """A galaxy has its halo's columns."""
    from nilcps._sky import halo_painting, lightcone
    from nilcps._sky.halo_selection import halo_columns

    theory, least_mass = make_theory(settings.theory), 0.0
    streams = partial(random_stream, settings.seed, settings.number, settings.stream)
    if settings.theory.lightcone is None:
        population = halo_painting.HaloPopulation(**theory)
        drawn = halo_painting.draw_halos(population, streams())
    else:
        cone = lightcone.lightcone_from(theory)
        population, drawn = cone.population(), lightcone.draw_halos(cone, streams)
        if kind == "galaxies":
            drawn = lightcone.draw_galaxies(cone, drawn, streams("galaxies"))
        else:  # Of the lighter halos, only those with galaxies are drawn.
            least_mass = cone.mass_min
    rows = np.flatnonzero(population.masses[drawn.kinds] >= least_mass)
    colatitudes, longitudes = drawn.directions[rows].T
    columns = {"lon": np.degrees(longitudes), "lat": 90 - np.degrees(colatitudes)}
    columns |= {key: values[drawn.kinds[rows]] for key, values in halo_columns(population).items()}
    return of_arrays(f"the simulated {kind}", columns, {"lon": "deg", "lat": "deg"})
