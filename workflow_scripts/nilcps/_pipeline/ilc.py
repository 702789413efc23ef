"""An ILC before it has seen any maps."""

import copy
from collections.abc import Iterable, Iterator, Mapping

from nilcps._config.settings import IlcSettings
from nilcps._ilc.design import Design
from nilcps._ilc.native import solve_all_scales
from nilcps._ilc.weights import Solution, WeightLabels
from nilcps._layout import Layout
from nilcps._pipeline.weights import Weights
from nilcps._setup.design import design_of
from nilcps._sky.component import Components, channels_of
from nilcps._sphere.frames import Frame
from nilcps._types import Dataset


class Ilc:
    layout: Layout
    channels: list[str]
    frame: Frame | None
    designs: Mapping[str, Design]

    def fit(self, maps: Components) -> Weights:
        # It holds what the band limit leaves out of one scale at a time.
        return weights_of(self, solutions_of(self, maps))


def ilc_of_designs(designs: Mapping[str, Design], labels: Mapping[str, WeightLabels]) -> Ilc:
    """Both are by field."""
    ilc, first = Ilc.__new__(Ilc), next(iter(labels.values()))
    ilc.layout = Layout({field: names.preserved for field, names in labels.items()})
    ilc.channels, ilc.frame, ilc.designs = first.channels, first.frame, designs
    return ilc


def ilc_of(ilc_settings: Mapping[str, IlcSettings]) -> Ilc:
    """From the settings of each field."""
    designs = {field: design_of(settings) for field, settings in ilc_settings.items()}
    return ilc_of_designs(designs, {f: labels_of(settings) for f, settings in ilc_settings.items()})


def labels_of(settings: IlcSettings) -> WeightLabels:
    instrument = settings.instrument
    return WeightLabels(list(settings.preserved), instrument.channel_names, instrument.frame)


def for_dataset(ilc: Ilc, dataset: Dataset) -> Ilc:
    """Only a model's covariance may be singular."""
    other = copy.copy(ilc)
    other.designs = {f: design.for_dataset(dataset) for f, design in ilc.designs.items()}
    return other


def solutions_of(ilc: Ilc, components: Components) -> dict[str, Iterable[Solution]]:
    """Of each field and scale. Each is solved when it is asked for."""

    def scales(field: str) -> Iterator[Solution]:
        yield from solve_all_scales(ilc.designs[field], channels_of(components, field))

    return {field: scales(field) for field in ilc.designs}


def weights_of(ilc: Ilc, solutions: Mapping[str, Iterable[Solution]]) -> Weights:
    scales = {field: [scale.kept for scale in solved] for field, solved in solutions.items()}
    return Weights(ilc.layout, ilc.channels, scales)
