"""The tables and the analyses that a config asks for, in a folder or in memory."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, product

from nilcps._config.schema import Config
from nilcps._defaults import TERM_SKIES
from nilcps._errors import InputError
from nilcps._workflow.setup import Setup


def _chosen(**wanted: object) -> list[str]:
    return [name for name, is_wanted in wanted.items() if is_wanted]


@dataclass(frozen=True)
class Requests:
    setup: Setup

    @property
    def config(self) -> Config:
        return self.setup.config

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """Components y ≤ z. The terms of (z, y) are the mirror image."""
        return list(combinations_with_replacement(self.setup.components, 2))

    @cached_property
    def saved_tensors(self) -> list[str]:
        """By default, an explicit run saves the term whose fields differ most."""
        wanted, channels = self.config.terms.save_tensors, self.config.channel_names
        if wanted is None and self.config.terms.estimator != "explicit":
            return []
        y, z = self.pairs[min(1, len(self.pairs) - 1)]
        scales = list(map(str, range(min(len(one.filters) for one in self.setup.designs.values()))))
        example = f"{y}-{z}/{channels[0]}-{channels[-1]}-0-{scales[:2][-1]}"
        allowed = [self.setup.components] * 2 + [channels] * 2 + [scales] * 2
        for name in wanted or []:
            parts = name.replace("/", "-").split("-")
            known = all(part in names for part, names in zip(parts, allowed, strict=False))
            if not known or len(parts) != len(allowed) or name.split("/")[0].count("-") != 1:
                raise InputError(
                    f"terms.save_tensors: {name} is not a term. Write y-z/i-j-n-m, as in {example}."
                )
        return [example] if wanted is None else wanted

    @property
    def coupling_pairs(self) -> list[tuple[str, str]]:
        if not self.config.coupling_matrices:
            return []
        one_channel = len(self.config.channels) == 1
        names = [
            y
            for y in self.setup.components
            if one_channel or self.config.all_components[y].is_one_sky
        ]
        if not names:
            raise InputError(
                "coupling_matrices: no component is one map times a spectral response. "
                "Add such a component, or remove this key."
            )
        return list(product(names, names))

    @property
    def scan_points(self) -> list[tuple[str, float]]:
        return [
            (self.config.component_called(scan.component), factor)
            for scan in self.config.scans
            for factor in sorted(set(scan.factors))
        ]

    @property
    def term_skies(self) -> int:
        """How many fiducial skies split a likelihood's templates into their terms."""
        return min(len(self.config.template_skies), TERM_SKIES)

    @property
    def analysis_tables(self) -> list[str]:
        config = self.config
        return [
            *_chosen(cross=config.cross_maps),
            *config.terms.forms,
            *_chosen(
                domains=config.compare_domains,
                deprojections=config.compare_deprojections,
                deprojection_choice=config.compare_deprojections,
                ensemble=config.realisations > 1,
                ensemble_budget=config.realisations > 1,
                scan=config.scans,
            ),
        ]

    @property
    def checked_tables(self) -> list[str]:
        """Besides ``terms``, those that must close."""
        return [
            "total",
            *(n for n in self.analysis_tables if n in ("cross", "four_point", "ensemble")),
        ]

    @property
    def bandpower_tables(self) -> list[str]:
        config, has_theory = self.config, self.setup.measuring.cmb_maps
        masked = config.cuts_inputs or config.ilc.covariance_mask or config.binning.has_mask
        names = _chosen(
            bandpowers=True,
            bandpower_budget=config.components,
            mask_effect=config.components and (masked or config.has_errors),
            null_test=config.splits > 1,
            equivalent_r=config.components and "B" in config.fields,
            theory=has_theory,
            theory_bandpowers=has_theory,
        )
        return names if config.has_bandpowers else []

    @property
    def foreground_tables(self) -> list[str]:
        return _chosen(
            foreground_template=self.config.foregrounds,
            foreground_share=self.setup.foregrounds,
            foreground_budget=self.setup.foregrounds,
        )

    @property
    def chooses_by_r(self) -> bool:
        """Whether the deprojections that are compared give a map of the CMB's B."""
        config = self.config
        return bool(config.compare_deprojections and "B" in config.fields and config.cmb_responses)

    @property
    def needs_tensor_spectra(self) -> bool:
        """Whether those tables do."""
        tables = self.bandpower_tables
        return "equivalent_r" in tables or ("theory" in tables and self.config.cosmology.r > 0)
