"""Sky components, and the channel maps that set the weights."""

from pathlib import Path

from nilcps._config.views import Instrument, Source
from nilcps._files import store
from nilcps._setup.components import SkyMaker
from nilcps._sky.component import SkyComponent, total_sky


def component(instrument: Instrument, source: Source, model: Path | None, sky: Path) -> None:
    store.save(sky, SkyMaker(instrument).make(source, model))


def channel_maps(skies: list[Path], total: Path) -> None:
    store.save(total, total_sky(store.load(path, SkyComponent) for path in skies))
