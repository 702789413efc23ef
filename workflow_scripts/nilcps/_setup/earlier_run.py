"""The weights of an earlier run, checked against the ILC that is to take them."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from nilcps._config.settings import IlcSettings
from nilcps._errors import InputError
from nilcps._files.finished_run import FinishedRun
from nilcps._ilc.design import Design
from nilcps._ilc.patches import patch_of_products
from nilcps._ilc.weights import ScaleWeights, Solution
from nilcps._sphere import healpix
from nilcps._sphere.frames import Frame
from nilcps._sphere.harmonics import fit_length
from nilcps._types import Array
from nilcps._warnings import warn

_FILTER_TOLERANCE, _RESPONSE_TOLERANCE = 1e-6, 1e-3
# Responses are judged by their median over these pixels, because pyilc's are 0 under a mask.
_SAMPLED_NSIDE = 8


@dataclass(frozen=True)
class EarlierRun:
    directory: str
    of: str | None
    """The sky whose weights to take. By default, its data if it had any."""

    @cached_property
    def _run(self) -> FinishedRun:
        if not Path(self.directory, "run.json").is_file():
            raise self._refusal("has no run.json. Give the output_dir of a run that has finished.")
        return FinishedRun(Path(self.directory))

    def _refusal(self, problem: str) -> InputError:
        return InputError(f"weights.directory: {self.directory} {problem}")

    def warn_of_a_rerun(self) -> None:
        for line in self._run.unfinished_rerun("weights"):
            warn("weights.directory: %s", line)

    def path(self, field: str, scale: int) -> Path:
        record = self._run.record
        datasets = {"data": "data" in record["config"], "model": record["components"]}
        if self.of is not None and not datasets[self.of]:
            raise InputError(f"weights.of: {self.directory} has no {self.of}. Remove this key.")
        if field not in self._run.layout.fields:
            raise self._refusal(f"has no weights for {field}. Remove it from fields.")
        return self._run.weights_path(self.of != "model", field, scale)

    def solution(
        self, settings: IlcSettings, design: Design, field: str, scale: int, frame: Frame | None
    ) -> Solution:
        """With this run's maps and channels, which are matched by name."""
        path, window = self.path(field, scale), design.filters[scale]
        other_filter = self._refusal(
            f"has another filter at scale {scale}, or no such file as {path.name}. Give this "
            "run the needlets, the domain and the lmax in its run.json."
        )
        if not self._run.has(path):
            raise other_filter
        stored, labels = self._run.weights(path, field)
        if None not in (frame, stored_frame := labels.frame) and stored_frame != frame:
            raise self._refusal(
                f"is in {stored_frame} coordinates, and this run in {frame}. "
                f"Set frame: {stored_frame}."
            )
        if np.abs(fit_length(stored.window, len(window)) - window).max() > _FILTER_TOLERANCE:
            raise other_filter
        maps = [name.lower() for name in labels.preserved]
        for name in (name for name in settings.preserved if name.lower() not in maps):
            raise self._refusal(f"has no {name} map. Preserve some of: {', '.join(maps)}.")
        chosen = stored.alm[[maps.index(name.lower()) for name in settings.preserved]]
        wanted = settings.instrument.channel_names
        alm = np.zeros((len(chosen), len(wanted), chosen.shape[-1]))
        for name, weights in zip(labels.channels, chosen.swapaxes(0, 1), strict=True):
            if name in wanted and design.usable[scale, wanted.index(name)]:
                alm[:, wanted.index(name)] = weights
            elif weights.any():
                raise self._refusal(
                    f"uses channel {name} at scale {scale}, and this run has none of that name "
                    "that resolves it. Give it the same channels."
                )
        self._check_responses(alm, design.at(scale), scale)
        # Other weights need not be constant beyond this run's patch.
        patch = stored.patch if stored.patch == patch_of_products(design, scale) else None
        return Solution(ScaleWeights(window, alm, patch), alm[..., :0])

    def _check_responses(self, alm: Array, design: Design, scale: int) -> None:
        maps = np.array(
            [[healpix.to_map(factor, _SAMPLED_NSIDE) for factor in of_field] for of_field in alm]
        )
        cases = zip(maps, design.preserved, design.deprojected(scale), strict=True)
        for weights, response, deprojected in cases:
            solved = weights[:, np.abs(response @ weights) > 1 / 2]
            gain = np.median(response @ (solved if solved.size else weights))
            if abs(gain - 1) > _RESPONSE_TOLERANCE:
                raise self._refusal(
                    f"gives Σ g w = {gain:.6g} at scale {scale}, where it must be 1. Give the "
                    "channels its frequencies and bandpasses, and the preserved responses its seds."
                )
            leaks = np.abs(deprojected @ solved) / (np.abs(deprojected) @ np.abs(solved))
            if np.any(np.median(leaks, axis=-1) > _RESPONSE_TOLERANCE):
                raise self._refusal(
                    f"does not remove at scale {scale} what ilc.deproject names. Remove that key."
                )
