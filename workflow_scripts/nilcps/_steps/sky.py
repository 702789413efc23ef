"""Sky components, and their sum for pyilc."""

from pathlib import Path

from nilcps._config.views import Observing, Source
from nilcps._files import store
from nilcps._files.stored_skies import save_sky
from nilcps._setup.components import SkyMaker
from nilcps._sky.component import SkyComponent, total_sky


def component(
    observing: Observing,
    source: Source,
    diagnostics: bool,
    model: Path | None,
    tensor: Path | None,
    sky: Path,
) -> None:
    models = (None if path is None else store.load_arrays(path) for path in (model, tensor))
    save_sky(sky, SkyMaker(observing, diagnostics).make(source, *models))  # type: ignore[arg-type]


def channel_maps(field: str, skies: list[Path], total: Path) -> None:
    store.save(total, total_sky(store.load(path, SkyComponent, field) for path in skies))
