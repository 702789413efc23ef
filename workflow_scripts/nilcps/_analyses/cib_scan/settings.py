"""What the scan of one sky needs to know of the config."""

from nilcps._analyses.cib_scan.config import CibScanOptions
from nilcps._config.base import Section
from nilcps._config.settings import AnalysisMask, ObservationSettings
from nilcps._config.sky import Sed
from nilcps._setup.setup import Setup

# A scale counts where it has more of a multipole than this.
_FAINT_SHARE = 1e-3


class CibScanSettings(Section):
    options: CibScanOptions
    others: dict[str, Sed]
    """The responses that are fitted beside the CIB."""
    observation: ObservationSettings
    analysis_mask: AnalysisMask
    edges: list[int]
    ranges: list[tuple[int, int]]
    """The first and the last multipole at which the ILC uses each channel."""


def scan_settings(options: CibScanOptions, setup: Setup, edges: list[int]) -> CibScanSettings:
    config, design = setup.config, setup.designs["T"]
    signals = {name: sed for name, sed in config.preserved.items() if sed.type == "tsz"}
    others = dict(list(signals.items())[:1]) or config.seds_of(["tsz"])
    serves = design.usable.T @ (design.filters**2 > _FAINT_SHARE)
    return CibScanSettings(
        options=options,
        others=others | config.seds_of(options.marginalise or []),
        observation=setup.observation_settings["T"].with_only(noise=False, errors=False),
        analysis_mask=AnalysisMask.from_config(config),
        edges=edges,
        ranges=[
            (row.argmax(), len(row) - 1 - row[::-1].argmax()) if row.any() else (1, 0)
            for row in serves
        ],
    )
