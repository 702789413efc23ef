"""A config's whole run in memory, from the same set-up as the workflow's."""

import logging
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from nilcps._api.results import Decomposition
from nilcps._api.stores import InMemoryStore
from nilcps._config.load import validate
from nilcps._config.schema import Config, SkyName
from nilcps._config.text import read_yaml
from nilcps._config.views import Binning
from nilcps._errors import InputError
from nilcps._files.memory import InMemory
from nilcps._setup.bandpowers import decoupler_of
from nilcps._setup.components import Model
from nilcps._setup.design import design_of
from nilcps._setup.skies import Sky, SkyFactory, channels_of, only, weights_of
from nilcps._spectra import results, tables
from nilcps._spectra.decomposition import Weights, decompose_sky
from nilcps._spectra.master import Decoupler
from nilcps._spectra.measurement import Measurement, best_estimate, best_estimator, summed
from nilcps._sphere.harmonics import cross_spectra
from nilcps._terms.propagation import propagate_fields
from nilcps._warnings import collected
from nilcps._workflow.setup import Setup, prepare

_FILE_KEYS = {
    "map", "file", "mask", "covariance_mask", "regions", "spectrum", "spectrum_ee", "spectrum_bb",
    "hits_map", "variance_map", "variance_pol_map", "beam_file", "beam_pol_file", "bandpass_file",
}  # fmt: skip

_log = logging.getLogger(__name__)


def read_config(path: str | os.PathLike[str]) -> dict[str, Any]:
    """A config file's keys. Unlike in plain YAML, 030 is not read as 24, nor no as false."""
    return read_yaml(Path(path).expanduser())


def analyse(config: Mapping[str, Any] | str | os.PathLike[str]) -> Decomposition:
    """Run a config in memory: the terms, and the bandpowers and the posterior if it has them.

    Parameters
    ----------
    config
        The keys of a config, or its path. An array can stand wherever a file is named: a map in
        K_CMB (HEALPix RING, I, Q and U, or a pixell map), or a table with shape (row, column).
    """
    raw = config if isinstance(config, Mapping) else read_config(config)
    return run_in_memory(validate(with_arrays(raw)))


def with_arrays(value: Any, path: str = "", is_file: bool = False) -> Any:
    """Mark the arrays that stand for files, so that a message can name them."""
    if isinstance(value, np.ndarray):
        return InMemory(path, value) if is_file else value.tolist()
    if isinstance(value, Mapping):
        in_maps = path.endswith(".maps")
        return {
            key: with_arrays(item, f"{path}.{key}".lstrip("."), in_maps or key in _FILE_KEYS)
            for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [with_arrays(item, f"{path}[{at}]", is_file) for at, item in enumerate(value)]
    return value.item() if isinstance(value, np.generic) else value


def run_in_memory(
    config: Config,
    given_weights: Callable[[Setup], Weights] | None = None,
    nside: int | None = None,
) -> Decomposition:
    _refuse_workflow_keys(config)
    with collected() as warnings:
        setup = prepare(config, solves_weights=given_weights is None)
        run = _Run(setup, nside or config.nside)
        run.take_terms(None if given_weights is None else given_weights(setup))
        if config.has_bandpowers:
            run.measure()
    for line in warnings.lines():
        _log.warning(line)
    return Decomposition(run.store, run.record | {"warnings": warnings.lines()})


def _refuse_workflow_keys(config: Config) -> None:
    terms = config.terms
    wanted = {
        "weights.backend": config.weights.backend != "native",
        "terms": terms.as_printed
        or terms.four_point
        or terms.bispectrum_bin_width
        or terms.save_tensors,
        "realisations": config.realisations > 1,
    }
    for key in (
        "cross_maps",
        "coupling_matrices",
        "compare_domains",
        "compare_deprojections",
        "scans",
    ):
        wanted[key] = getattr(config, key)
    for key in (key for key in wanted if wanted[key]):
        raise InputError(
            f"{key}: this needs the workflow. Use `nilcps run` and open_results, or remove it."
        )


class _Run:
    def __init__(self, setup: Setup, nside: int) -> None:
        self.setup, self.config, self.layout = setup, setup.config, setup.layout
        self.store = InMemoryStore(self.layout, nside)
        self.record = setup.description
        self.record["config"]["nside"] = nside
        self._designs = {field: design_of(recipe) for field, recipe in setup.recipes.items()}
        self._model = cache(self._make_model)
        self._skies = {name: self._factory(name).sky() for name in self.config.skies}

    def _make_model(self, kind: str, group: str, halos: Any = None) -> Model:
        from nilcps._setup.models import make_model  # CAMB and colossus are slow to load.

        return make_model(kind, group, self.config.cosmology, halos, self.config.lmax)

    def _factory(self, sky: SkyName) -> SkyFactory:
        sources = self.setup.sources(sky)
        modelled = [one for one in sources if one.component.kind in ("cmb", "halos")]
        models = {
            (s.group, s.component.name): self._model(s.component.kind, s.group, s.component.halos)
            for s in modelled
        }
        tensor = self._model("tensor", "P") if self.setup.needs_tensors else None
        return SkyFactory(self.setup.instruments, sources, models, tensor)

    def _weights(self, sky: SkyName) -> Weights:
        own, names = self.setup.weight_sky(sky)
        if own not in self.store.scales:
            lenient = self.setup.tolerates_singular(sky)
            designs = {
                f: replace(one, tolerate_singular=lenient) for f, one in self._designs.items()
            }
            channels = channels_of(only(self._skies[own], names), self.layout.fields)
            self.store.scales[own] = weights_of(designs, channels)
        return self.store.scales.setdefault(sky, self.store.scales[own])

    def take_terms(self, weights: Weights | None) -> None:
        if weights is not None:
            self.store.scales = dict.fromkeys(self.config.skies, weights)
        sky = only(self._skies["model"], self.setup.components)
        found = decompose_sky(sky, self._weights("model"), self.layout)
        self._parts = found.parts
        ilc = self.store.fields["model"] = summed(found.parts.values()).fields
        made = {
            "terms": found.table(),
            "inputs": tables.input_table({f: self._inputs(sky, f) for f in self._designs}),
        }
        made["total"] = tables.total_table(made["terms"], cross_spectra(ilc, ilc))
        self.store.tables = {
            n: tables.with_sky_fraction(t, self.setup.facts.f_sky) for n, t in made.items()
        }

    def _inputs(self, sky: Sky, field: str) -> list[Any]:
        responses = dict(
            zip(self.layout.preserved[field], self._designs[field].preserved, strict=True)
        )
        own = {name: fields[field] for name, fields in sky.items() if field in fields}
        return [
            tables.input_rows(
                name,
                one.mixing,
                cross_spectra(one.fields, one.fields),
                self.config.channel_names,
                responses.get(name),
            )
            for name, one in own.items()
        ]

    def measure(self) -> None:
        config, layout, data = self.config, self.layout, None
        bins = decoupler_of(Binning.of(config), np.array(self.setup.edges))
        signals = only(self._skies["model"], self.setup.whole_signals)
        parts = results.with_signals(self._parts, signals, layout)
        model = results.measure_model(parts, bins, layout, self.setup.noise, config.splits)
        if config.data is not None:
            weights, channels = (
                self._weights("data"),
                channels_of(self._skies["data"], layout.fields),
            )
            maps = propagate_fields(channels, weights, layout)
            self.store.fields["data"] = maps.fields
            data = results.measure_data(maps, bins, layout, config.splits)
        tensor_bb = self._model("tensor", "P")["spectra"][2] if "B" in config.fields else None
        made = results.measurement_tables(model, data, bins, layout, tensor_bb)
        self.store.tables |= made
        observed = data or model.measurement
        self.store.matrices = (
            best_estimate(observed).covariance,
            bins.windows[*np.transpose(layout.pairs)],
        )
        found = results.verdicts(made, model.measurement, data, layout, self.setup.shares_weights)
        self.record["bandpowers"] = found | {"estimator": best_estimator(observed)}
        if config.inference is not None:
            self._infer(bins, observed, config.inference.skies)

    def _infer(self, bins: Decoupler, observed: Measurement, skies: int) -> None:
        from nilcps._inference.fit import infer  # scikit-learn is slow to load.
        from nilcps._inference.summary import summarise
        from nilcps._setup.inference import Simulator, template_spectra

        config, simulation = self.config, self.setup.simulation
        fixed = only(
            self._skies["model"],
            (n for n in self.setup.components if not config.all_components[n].varies),
        )
        factory = replace(
            self._factory("model"), sources=simulation.sources, fixed=fixed, diagnostics=False
        )
        spectra = template_spectra(factory, simulation, self.layout, list(config.priors))
        simulator = Simulator(factory, self._designs, bins, self.layout, spectra, config.splits)
        weights = self._weights("model" if config.data is None else "data")
        contributions, fiducial = simulator.fiducial(simulation.components)
        found = infer(
            config.priors,
            *simulator.from_the_prior(config.priors, config.seed, range(skies)),
            summarise(best_estimate(observed), weights, spectra, bins, self.layout),
            len(bins.edges) - 1,
            fiducial,
            contributions,
            simulation.components,
        )
        names = ("posterior", "calibration", "left_out", "shifts", "samples")
        self.store.tables |= {name: getattr(found, name) for name in names}
        self.record["inference"] = found.record()
