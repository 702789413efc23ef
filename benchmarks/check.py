"""What `nilcps check` costs on the survey's maps, beside healpy's reading of the same files."""

import argparse
import sys
import tempfile
from pathlib import Path
from typing import Any

import healpy as hp
import numpy as np

from common import measure, run_nilcps, survey_at

READ = "import sys, healpy\nfor path in sys.argv[1:]: healpy.read_map(path, None)"


def write_splits(channel: dict[str, Any], nside: int, folder: Path) -> list[str]:
    """I, Q and U of the channel's noise, in Planck's layout."""
    rng = np.random.default_rng(channel["frequency_ghz"])
    rms = 1e-6 * channel["noise_uk_arcmin"] / hp.nside2resol(nside, True) * np.sqrt([2, 4, 4])
    names = [f"{channel['name']}_{split}.fits" for split in "ab"]
    for name in names:
        stokes = [level * rng.standard_normal(12 * nside**2, np.float32) for level in rms]
        hp.write_map(folder / name, stokes, True, np.float32, coord="G", column_units="K_CMB")
    return names


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("nside", type=int)
    nside = parser.parse_args().nside
    config = survey_at(nside)
    config |= {"components": [], "fields": list("TEB"), "splits": 2}
    config["ilc"] |= {"preserve": ["cmb"], "bias_tolerance": 0.1}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        maps = {
            channel["name"]: write_splits(channel, nside, folder) for channel in config["channels"]
        }
        config["data"] = {"maps": maps}
        files = list(folder.glob("*.fits"))
        read = measure([sys.executable, "-c", READ, *files], folder)
        first, again = (run_nilcps(config, folder, "check") for _ in range(2))
        print(f"{len(files)} files, {sum(file.stat().st_size for file in files) / 1e9:.1f} GB")
    print(f"healpy.read_map: {read.wall:.1f} s")
    print(f"nilcps check: {first.wall:.1f} s, or {first.wall / read.wall:.1f} times that")
    print(f"a second time: {again.wall:.1f} s")


if __name__ == "__main__":
    main()
