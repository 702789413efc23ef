"""The folder of a finished run, which a later run may have written into without finishing."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from nilcps._errors import InputError
from nilcps._files import store
from nilcps._files.written import WrittenFiles
from nilcps._ilc.weights import ScaleWeights, WeightLabels
from nilcps._layout import Layout

_LOG_TIME = re.compile(r"^\d{4}-\d\d-\d\d [\d:,]+", re.MULTILINE)


@dataclass(frozen=True)
class FinishedRun:
    path: Path

    @cached_property
    def record(self) -> dict[str, Any]:
        if not (self.path / "run.json").is_file():
            raise InputError(
                f"{self.path} has no run.json. Give the output_dir of a run that has finished."
            )
        return store.load_record(self.path / "run.json")

    @property
    def layout(self) -> Layout:
        return Layout.of_record(self.record)

    def has(self, path: Path) -> bool:
        """Not if the file is left from an earlier config."""
        name = WrittenFiles(self.path).name_of(path)
        return path.is_file() and name not in self.record.get("left_alone", ())

    def unfinished_rerun(self, within: str = "") -> list[str]:
        """A warning, if one has replaced any of the files whose names start with ``within``."""
        names = [name for name in WrittenFiles(self.path).rewritten() if name.startswith(within)]
        return [
            f"A later run in {self.path} replaced {len(names)} of its files, such as {name}, and "
            "did not finish. So its results may be of two configs. Run it to its end."
            for name in names[:1]
        ]

    def weights_path(self, of_data: bool, field: str, scale: int) -> Path:
        """The data have no file of their own if they share the model's weights."""
        shared = self.path / "weights" / f"scale_{scale}{self.layout.suffix(field)}.npz"
        data_path = shared.with_name(f"data_{shared.name}")
        return data_path if of_data and self.has(data_path) else shared

    def weights(self, path: Path, field: str) -> tuple[ScaleWeights, WeightLabels]:
        names = store.load_arrays(path, {"preserved", "channels", "frame"}.__contains__)
        if names:
            labels = names["preserved"].tolist(), names["channels"].tolist(), names.get("frame")
        elif self._last_logged(f"weights/{path.stem}") > (self._last_logged("report") or "~"):
            raise InputError(
                f"{path} was written after run.json, by a run that did not finish, and does not "
                "name its channels. Run that config to its end."
            )
        else:
            labels = self.layout.preserved[field], self.record["channels"], self.record.get("frame")
        return store.load(path, ScaleWeights), WeightLabels(*labels)

    def _last_logged(self, job: str) -> str:
        """From the text of its log, because copying changes a file's own time."""
        path = self.path / "logs" / f"{job}.log"
        times = _LOG_TIME.findall(path.read_text(errors="replace")) if path.is_file() else []
        return max(times, default="")
