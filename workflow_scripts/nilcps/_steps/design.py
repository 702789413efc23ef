"""The filters, responses and usable channels of the ILC."""

import logging
from pathlib import Path

from nilcps._config.views import Recipe
from nilcps._files import store
from nilcps._setup.design import design_of

_log = logging.getLogger(__name__)


def design(recipe: Recipe, design: Path) -> None:
    made = design_of(recipe)
    _log.info("channels: %s", ", ".join(recipe.instrument.channel_names))
    for name, response in zip(recipe.preserved, made.preserved, strict=True):
        _log.info("response of %s: %s", name, ", ".join(f"{g:.7g}" for g in response))
    store.save(design, made, narrow=True)
