"""One sky of an ensemble, from its random draws to its moments, in memory."""

from pathlib import Path

from nilcps._config.views import Instrument, Source
from nilcps._files import store
from nilcps._ilc.design import Design
from nilcps._ilc.direct import propagate
from nilcps._ilc.native import solve_all_scales
from nilcps._ilc.weights import ScaleWeights
from nilcps._setup.components import SkyMaker
from nilcps._sky.component import SkyComponent, total_sky
from nilcps._terms.ensemble import sky_moments


def moments(
    realisation: int,
    instrument: Instrument,
    random: list[Source],
    components: list[str],
    weight_sky: list[str],
    models: list[Path],
    fixed: list[Path],
    design: Path,
    weights: list[Path],
    moments: Path,
) -> None:
    """``fixed`` components, and ``weights`` if given, are the same in every sky."""
    maker = SkyMaker(instrument)
    model_of = {path.stem: path for path in models}
    skies = {path.stem: store.load(path, SkyComponent) for path in fixed}
    for source in random:
        name = source.component.name
        skies[name] = maker.make(source, model_of.get(name), realisation)
    scales = store.load_all(weights, ScaleWeights) or solve_all_scales(
        store.load(design, Design), total_sky(skies[name] for name in weight_sky).fields
    )
    propagated = [skies[name] for name in components]
    store.save(moments, sky_moments(propagated, scales, propagate(propagated, scales)))
