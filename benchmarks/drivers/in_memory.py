"""Print the seconds and megabytes that weights, terms and direct propagation add to a process."""

import sys
import time
from pathlib import Path

from nilcps._config.load import validate
from nilcps._config.text import read_yaml
from nilcps._files import store
from nilcps._files.stored_components import load_field
from nilcps._ilc.design import Design
from nilcps._ilc.native import solve_all_scales
from nilcps._progress import peak_memory_mb
from nilcps._sky.component import summed_components
from nilcps._spectra.decomposition import decompose_components

cache = Path(sys.argv[1], "cache")
layout = validate(read_yaml(Path("config.yaml"))).layout
after_imports = peak_memory_mb()
components = {path.stem: load_field(path, "T") for path in cache.glob("sky/T/*.npz")}
design = store.load(cache / "design.npz", Design)
start = time.perf_counter()
scales = [
    solution.kept for solution in solve_all_scales(design, summed_components(components.values()))
]
decompose_components(
    {name: {"T": component} for name, component in components.items()}, {"T": scales}, layout
).table()
print(time.perf_counter() - start, peak_memory_mb() - after_imports)
