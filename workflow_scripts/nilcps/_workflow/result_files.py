"""The tables, figures and other results that a finished run has."""

from functools import cached_property

from nilcps._config.schema import SkyName
from nilcps._ilc.maps import map_names
from nilcps._workflow.folder import Folder
from nilcps._workflow.measurement_files import MeasurementFiles
from nilcps._workflow.method_files import MethodFiles
from nilcps._workflow.sky_files import WeightFiles
from nilcps._workflow.term_files import TermFiles


class ResultFiles(Folder):
    @property
    def _measurement(self) -> MeasurementFiles:
        return MeasurementFiles(self.setup)

    @property
    def closure(self) -> list[str]:
        return [self.result("closure.json")] if self.config.components else []

    def gathered(self, table: str) -> list[str]:
        """The parts of the ``domains``, the ``deprojections`` or the ``scan`` table."""
        parts = {
            "domains": self.config.domains,
            "deprojections": range(len(self.config.compare_deprojections)),
            "scan": [f"{y}/{factor!r}" for y, factor in self.requests.scan_points],
        }
        return [self.cache(f"{table}/{part}.csv") for part in parts[table]]

    @cached_property
    def _table_names(self) -> list[str]:
        of_ensemble = ["ensemble_bandpowers", "ensemble_bandpower_budget"]
        return [
            *["terms", "total", "budget"] * bool(self.config.components),
            "inputs",
            "band_limit",
            *self.requests.analysis_tables,
            *self.requests.bandpower_tables,
            *self.requests.foreground_tables,
            *of_ensemble * len(self._measurement.ensemble_covariance),
        ]

    @property
    def tables(self) -> list[str]:
        measurement = self._measurement
        return [
            *map(self.table, self._table_names),
            *measurement.inference_tables,
            *measurement.fit_tables,
            *measurement.of_likelihood("templates.csv"),
        ]

    @cached_property
    def table_figures(self) -> dict[str, list[str]]:
        """The files that each is drawn from, in the order of the report."""
        sources = {
            "bandpowers": ["bandpowers", "theory", "theory_bandpowers"],
            "bandpower_budget": ["bandpower_budget", "bandpowers"],
            "null_test": ["null_test"],
            "equivalent_r": ["equivalent_r"],
            "foreground_template": ["foreground_template", "foreground_share"],
            "foreground_budget": ["foreground_budget"],
            "propagation": ["terms", "inputs"],
            "budget": ["budget"],
        }
        sources |= {name: [name] for name in self.requests.analysis_tables if name != "four_point"}
        if "cross" in sources:
            sources["cross"].append("terms")
        found = {
            name: [self.table(table) for table in tables if table in self._table_names]
            for name, tables in sources.items()
            if tables[0] in self._table_names and not self._would_be_empty(name)
        }
        for name in ("left_out", "shifts") if self.config.inference else ():
            found[name] = [self.result(f"inference/{name}.csv")]
        if self.config.likelihood:
            found["best_fit"] = self._measurement.of_likelihood("best_fit.csv")
            found["parameter_shifts"] = self._measurement.of_likelihood("shifts.csv")
        return found

    def _would_be_empty(self, figure: str) -> bool:
        config, setup = self.config, self.setup
        if figure == "null_test":
            components = (one for sky in config.skies.values() for one in sky.values())
            return not any(one.kind == "noise" or one.has_splits for one in components)
        fields = ["B"] if figure == "equivalent_r" else config.fields
        besides_a_signal = (
            y != name and field in fields and field in setup.fields_of(y)
            for name, field in self.layout.maps.values()
            for y in setup.components
        )
        return figure in ("bandpower_budget", "equivalent_r", "domains") and not any(
            besides_a_signal
        )

    def figure_files(self, name: str) -> list[str]:
        """The PNG, which the report embeds, and then any other formats."""
        formats = dict.fromkeys(["png", *self.config.figures.formats])
        return [self.result(f"figures/{name}.{kind}") for kind in formats]

    @property
    def figures(self) -> list[str]:
        names = [
            *["clean_map"] * self.config.has_bandpowers,
            *self.table_figures,
            *["foreground_maps", "modes"] * bool(self.config.foregrounds),
            *["posterior"] * bool(self.config.inference),
            "input_maps",
            "spectra",
            *(f"weights_{p}" for p in self.layout.labels),
        ]
        return [path for name in names for path in self.figure_files(name)]

    def maps(self, sky: SkyName) -> list[str]:
        prefix = "ilc" if sky == "model" else "data"
        return [self.result(f"maps/{prefix}_{name}.fits") for name in map_names(self.layout)]

    @property
    def products(self) -> list[str]:
        """Every result but the tables, the figures and the report."""
        weights, terms, requests = WeightFiles(self.setup), TermFiles(self.setup), self.requests
        by_term, measurement = self.config.terms.granularity == "term", self._measurement
        methods = MethodFiles(self.setup)
        return [
            *dict.fromkeys(path for sky in self.config.skies for path in weights.of(sky)),
            *(path for pair in requests.pairs if by_term for path in terms.between(*pair)),
            *terms.blocks,
            *(self.result(f"tensors/{name}.npz") for name in requests.saved_tensors),
            *(self.result(f"coupling/{y}-{z}.npz") for y, z in requests.coupling_pairs),
            *(path for sky in self.config.skies for path in self.maps(sky)),
            *[self.result("spectra/bandpowers.fits")] * self.config.has_bandpowers,
            *methods.foreground_maps,
            *methods.mode_maps,
            *measurement.analysis_mask,
            *measurement.ensemble_covariance,
            *measurement.chain,
            *measurement.of_likelihood("likelihood.npz", "cobaya.yaml"),
        ]
