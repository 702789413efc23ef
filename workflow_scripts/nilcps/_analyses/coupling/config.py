"""The key ``coupling_matrices``."""

from typing import TYPE_CHECKING

from nilcps._config.requirements import require_model

if TYPE_CHECKING:
    from nilcps._config.schema import Config


def check(config: "Config") -> None:
    if not config.coupling_matrices:
        return
    require_model(config, "coupling_matrices")
    if not config.channels_share_the_signal:
        raise ValueError(
            "coupling_matrices: with a channel's mask, fourier_filter or beam_chromaticity, the "
            "channels hold different skies, so no one spectrum gives aa_ww. Remove this key."
        )
