"""The key ``compare_domains``."""

from collections.abc import Sized
from typing import TYPE_CHECKING

from nilcps._config.requirements import require_model, require_native_weights

if TYPE_CHECKING:
    from nilcps._config.schema import Config


def check(config: "Config") -> None:
    if not config.compare_domains:
        return
    require_model(config, "compare_domains")
    ilc, maps = config.ilc, config.layout.maps.values()
    by_scale: list[Sized] = [config.deprojected_in(field, name) for name, field in maps]
    by_scale += [ilc.noise_debias, ilc.groups.count if ilc.groups else []]
    if any(len(entries) > 1 for entries in by_scale):
        raise ValueError(
            "compare_domains: the domains have different scales. "
            "Give ilc.deproject, noise_debias and groups.count one entry for all of them."
        )
    require_native_weights(config, "compare_domains")
