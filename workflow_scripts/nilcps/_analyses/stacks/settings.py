"""What the job that places a stack's apertures needs to know of the config."""

from nilcps._analyses.stacks.config import Stack, StackSource
from nilcps._config.base import Section
from nilcps._config.settings import AnalysisMask, HaloRealisation, Instrument
from nilcps._setup.setup import Setup
from nilcps._types import Dataset


class StackSettings(Section):
    name: str
    source: StackSource
    radii_arcmin: list[float]
    instrument: Instrument
    """It has the run's frame, even if no other file needs a rotation."""
    analysis_mask: AnalysisMask
    lightcone: HaloRealisation | None = None


def stack_settings(stack: Stack, setup: Setup, dataset: Dataset) -> StackSettings:
    source, analysis = stack.source_in(dataset), setup.analysis_mask
    if stack.mask is not None:
        analysis = analysis.model_copy(
            update={"mask": stack.mask, "apodise_deg": 0, "clusters": None}
        )
    return StackSettings(
        name=stack.name,
        source=source,
        radii_arcmin=stack.radii_arcmin,
        instrument=setup.instruments["T"].model_copy(update={"frame": setup.metadata.frame}),
        analysis_mask=analysis,
        lightcone=setup.lightcone_of(dataset) if source.simulate else None,
    )
