"""Its results, its checks, and the settings and costs of its jobs."""

from functools import cached_property
from itertools import product
from typing import Any

from nilcps._config.schema import Config
from nilcps._errors import InputError
from nilcps._plan.analysis import Analysis
from nilcps._plan.cost import BYTES, Cost
from nilcps._plan.outputs import File, Files, Plot
from nilcps._plan.run import Run
from nilcps._terms.fields import FieldLegs
from nilcps._terms.legs import single_leg

# Bispectra are held in so many copies, and so many more for each ILC map.
_BISPECTRA, _BISPECTRA_PER_MAP = 40, 20
# ρ̂ takes ℓ⁶ operations, and a unit of work is about this many.
_OPERATIONS = 1e9


def explicit_bytes(kind: str, lmax: int, maps: int) -> float:
    """The peak of an explicit job: ``bispectra``, ``rho``, or the saved ``tensors``."""
    ells = lmax + 1
    bispectra = (_BISPECTRA + _BISPECTRA_PER_MAP * maps) * ells**3
    copies = {"bispectra": 0, "rho": 3, "tensors": 3 + 4 * maps**2}[kind]
    return BYTES * (bispectra + copies * ells**4 * (ells + maps))


class FormAnalysis(Analysis):
    title = "Other forms of the terms"
    outputs = (
        File("spectra/as_printed.csv", when=lambda forms: forms.config.terms.as_printed),
        File(
            "spectra/four_point.csv", when=lambda forms: forms.config.terms.four_point, closes=True
        ),
        File("spectra/binned.csv", when=lambda forms: forms.config.terms.bispectrum_bin_width),
        Files("tensors", "tensors/{}.npz", lambda forms: forms.saved_tensors),
    )
    plots = (
        Plot(
            "as_printed",
            "How far the equation as the paper prints it is from direct propagation.",
            tables=["as_printed"],
        ),
        Plot(
            "binned",
            "The change in each component's spectrum when the bispectra are binned.",
            tables=["binned"],
        ),
    )

    @staticmethod
    def is_wanted(config: Config) -> bool:
        return config.terms.needs_estimators

    @staticmethod
    def check_size(config: Config) -> None:
        options = config.terms
        needs_rho = {
            "terms.estimator": options.estimator == "explicit",
            "terms.four_point": options.four_point,
            "terms.save_tensors": bool(options.save_tensors),
        }
        needs_bispectra = {
            "terms.as_printed": options.as_printed,
            "terms.bispectrum_bin_width": options.bispectrum_bin_width is not None,
        }
        lmax = max(config.lmax, config.weights.lmax or 0)
        for key, wanted in (needs_rho | needs_bispectra).items():
            saved = key == "terms.save_tensors" or (
                key == "terms.estimator" and options.save_tensors is None
            )
            kind = "tensors" if saved else "rho" if key in needs_rho else "bispectra"
            preserved = len(config.layout.maps)
            limit = options.max_memory_gb * 1e9
            if wanted and (size := explicit_bytes(kind, lmax, preserved)) > limit:
                fits = max(
                    n for n in range(lmax) if n == 0 or explicit_bytes(kind, n, preserved) <= limit
                )
                raise InputError(
                    f"{key}: explicit estimators at lmax = {lmax} need about {size / 1e9:,.1f} GB "
                    f"a job, and terms.max_memory_gb is {options.max_memory_gb:g}. Lower lmax to "
                    f"{fits}, or remove this key: the contracted estimator gives the same terms at "
                    "any size."
                )

    @cached_property
    def saved_tensors(self) -> list[str]:
        """By default, an explicit run saves the term whose maps differ most."""
        wanted, channels = self.config.terms.save_tensors, self.config.channel_names
        if wanted is None and self.config.terms.estimator != "explicit":
            return []
        components, designs = self.setup.components, self.setup.designs.values()
        scales = list(map(str, range(min(len(design.filters) for design in designs))))
        pair = f"{components[0]}-{components[:2][-1]}"
        example = f"{pair}/{channels[0]}-{channels[-1]}-0-{scales[:2][-1]}"
        allowed = [components] * 2 + [channels] * 2 + [scales] * 2
        for name in wanted or []:
            parts = name.replace("/", "-").split("-")
            known = all(part in names for part, names in zip(parts, allowed, strict=False))
            if not known or len(parts) != len(allowed) or name.split("/")[0].count("-") != 1:
                raise InputError(
                    f"terms.save_tensors: {name} is not a term. Write y-z/i-j-n-m, as in {example}."
                )
        return [example] if wanted is None else wanted

    def job_counts(self) -> dict[str, int]:
        return {"terms.save_tensors": len(self.saved_tensors)}

    def settings(self, name: str) -> dict[str, Any]:
        width = self.config.terms.bispectrum_bin_width if name in ("binned", "tensors") else None
        return {"layout": self.plan.layout, "bin_width": width}

    def cost(self, kind: str) -> Cost:
        costs = self.plan.costs
        lmax = max(costs.lmax, self.config.weights.lmax or 0)
        legs = sum(map(len, costs.scales.values())) * costs.channels * costs.map_count
        work = (1 if kind == "tensors" else legs**2) * lmax**6 / _OPERATIONS
        return Cost(explicit_bytes(kind, lmax, costs.map_count) / BYTES, work)

    def in_memory(self, run: Run) -> dict[str, Any]:
        from nilcps._analyses.forms import steps

        def legs(name: str, channel: str, scale: str) -> FieldLegs:
            at, scales = self.config.channel_names.index(channel), run.weights("model").scales
            by_field = run.components()[name].items()
            return {f: single_leg(part, at, scales[f][int(scale)]) for f, part in by_field}

        products: dict[str, Any] = {"tensors": []}
        for name in self.config.terms.forms:
            pairs = product(run.decomposed.legs.values(), repeat=2)
            forms = [steps.form(y, z, name, **self.settings(name))["form"] for y, z in pairs]
            products[name] = steps.table(name, forms, run.product("spectra/terms.csv"))["table"]
        for term in self.saved_tensors:
            parts = term.replace("/", "-").split("-")
            sides = legs(*parts[::2]), legs(*parts[1::2])
            products["tensors"].append(steps.tensors(*sides, **self.settings("tensors")))
        return products
