"""The section ``output_maps``."""

from typing import TYPE_CHECKING

from nilcps._config.base import Section
from nilcps._config.files import MapFile
from nilcps._config.requirements import refuse_repeats, require_model
from nilcps._ilc.maps import map_names

if TYPE_CHECKING:
    from nilcps._config.schema import Config


class OutputMapOptions(Section):
    like: MapFile | None = None
    splits: bool = False
    components: bool = False


def check(config: "Config") -> None:
    if (options := config.output_maps) is None:
        return
    if options.components:
        require_model(config, "output_maps.components")
    if options.splits and config.splits == 1:
        raise ValueError("output_maps.splits: the run has no splits. Set splits, or remove this.")
    endings = [""] + [f"_split{k}" for k in range(config.splits * options.splits)]
    endings += [f"_from_{y}" for y in config.component_names * options.components]
    files = (name + ending for name in map_names(config.layout) for ending in endings)
    refuse_repeats("output_maps, in the names of its files", files)
