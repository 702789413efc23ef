"""What the job that prepares a tracer needs to know of the config."""

from nilcps._analyses.cross.config import CrossMap, TracerSource
from nilcps._config.base import Section
from nilcps._config.files import Mask
from nilcps._config.settings import HaloRealisation, ObservationSettings
from nilcps._setup.halos import HaloSettings
from nilcps._setup.setup import Setup
from nilcps._types import Dataset


class TracerSettings(Section):
    name: str
    source: TracerSource
    observed: TracerSource | None = None
    """The data's form, if ``source`` is the model's own. The model then has its footprint too."""
    spin: int
    mask: Mask | None = None
    apodise_deg: float | None = None
    lmin: int
    lmax: int
    observation: ObservationSettings
    """Its instrument has the run's frame, even if no other file needs a rotation."""
    lightcone: HaloRealisation | None = None


class TracersInHalos(Section):
    halos: HaloSettings
    kernel_shares: list[float] | None
    sources: dict[str, TracerSource]
    """The model's forms of those tracers, by name."""


def tracers_in_halos(setup: Setup, dataset: Dataset) -> TracersInHalos | None:
    forms = {tracer.name: tracer.source_in("model") for tracer in setup.config.cross_maps}
    sources = {name: source for name, source in forms.items() if source.simulate}
    halos = next((each for each in setup.halos if each.theory.lightcone), None)
    if halos is None or not sources:
        return None
    return TracersInHalos(halos=halos, kernel_shares=setup.kernel_shares(dataset), sources=sources)


def tracer_settings(tracer: CrossMap, setup: Setup, dataset: Dataset) -> TracerSettings:
    source = tracer.source_in(dataset)
    observation = setup.observation_settings[setup.config.spins[0]]
    instrument = observation.instrument.model_copy(update={"frame": setup.metadata.frame})
    return TracerSettings(
        name=tracer.name,
        source=source,
        observed=tracer.source_in("data") if source is tracer.model else None,
        spin=tracer.spin,
        mask=tracer.mask,
        apodise_deg=tracer.apodise_deg,
        lmin=tracer.lmin or 0,
        lmax=min(tracer.lmax or instrument.lmax, instrument.lmax),
        observation=observation.with_only(False, False).model_copy(
            update={"instrument": instrument}
        ),
        lightcone=setup.lightcone_of(dataset) if source.simulate else None,
    )
