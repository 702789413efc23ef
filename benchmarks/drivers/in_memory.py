"""Print the seconds and megabytes that weights, terms and direct propagation add to a process."""

import sys
import time
from pathlib import Path

from nilcps._files import store
from nilcps._ilc.design import Design
from nilcps._ilc.native import solve_all_scales
from nilcps._progress import peak_memory_mb
from nilcps._sky.component import SkyComponent, total_sky
from nilcps._spectra.decomposition import terms_of_sky

cache = Path(sys.argv[1], "cache")
after_imports = peak_memory_mb()
components = {path.stem: store.load(path, SkyComponent) for path in cache.glob("sky/*.npz")}
design = store.load(cache / "design.npz", Design)
start = time.perf_counter()
scales = solve_all_scales(design, total_sky(components.values()).fields)
terms_of_sky(components, [f"p{p}" for p in range(len(design.preserved))], scales)
print(time.perf_counter() - start, peak_memory_mb() - after_imports)
