"""GNILC, MC-NILC, deprojection, debiasing and the needlet families against BROOM, in B."""

import argparse
import json
import statistics
import sys
import tempfile
from pathlib import Path
from typing import Any

import healpy
import numpy as np

import nilcps
from against_ilc_codes import BROOM_TOLERANCE, THREADS, relative_rms
from common import DRIVERS, example, measure, verdict
from methods import dust_index

TOLERANCE, CHANNELS = 0.02, 9
# BROOM's search for the last Mexican band does not end for wider ones.
WIDTH = 1.3
# BROOM keeps the local means in its covariances, which matters below this multipole.
LOWEST = 20
MOMENTS = {"0d": "dust", "0s": "synchrotron", "1bd": "dust_dbeta"}
SKIES = {
    "total": ["cmb", "dust", "synchrotron", "noise"],
    "noise": ["noise"],
    "cmb": ["cmb"],
}


def cases(lmax: int) -> dict[str, tuple[dict[str, Any], dict[str, Any], list[str]]]:
    """By name: our keys, BROOM's, and the skies that it needs."""
    peaks = [0, lmax // 4, lmax // 2, lmax]
    cosine = [{"needlet_windows": "cosine"}, {"ell_peaks": peaks}]

    def case(ours: dict[str, Any], theirs: dict[str, Any], *skies: str) -> Any:
        theirs = {"method": "ilc", "needlet_config": cosine, "ilc_bias": TOLERANCE} | theirs
        return {"needlets": {"type": "cosine", "peaks": peaks}} | ours, theirs, ["total", *skies]

    def family(kind: str) -> Any:
        first = round(np.log(lmax / 4) / np.log(WIDTH))
        merge = [0, first, first + 3, 99]
        theirs = [{"needlet_windows": kind}, {"width": WIDTH}, {"merging_needlets": merge}]
        return case(
            {"needlets": {"type": kind, "width": WIDTH, "merge": merge}}, {"needlet_config": theirs}
        )

    def moments(names: dict[str, str], left: float = 0) -> Any:
        indices = {"beta_d": 1.54, "T_d": 20.0, "beta_s": -3.0}
        constraints = {"moments": list(names), "deprojection": [0, 0, left, 0][: len(names)]}
        ilc: dict[str, Any] = {"deproject": list(names.values())}
        # BROOM's kernel takes no account of the constraints.
        ilc["bias_tolerance"] = BROOM_TOLERANCE * TOLERANCE * (1 - len(names) / (CHANNELS - 1))
        ilc |= {"partial_deprojection": {"dust_dbeta": left / broom_over_ours()}}
        return case({"ilc": ilc}, {"method": "cilc", "constraints": constraints | indices})

    groups = {"method": "mcilc", "n_patches": 20, "mc_type": "cea_real", "reduce_mcilc_bias": False}
    groups |= {"channels_tracers": [0, 1], "path_tracers": "."}
    return {
        "GNILC": case({"foregrounds": {}}, {"method": "gilc"}, "noise", "cmb"),
        "GNILC without the CMB": case(
            {"foregrounds": {"deproject": ["cmb"], "extra_modes": 1}},
            {"method": "gilc", "depro_cmb": 0.0, "m_bias": 1},
            *("noise", "cmb"),
        ),
        "MC-NILC": case({"ilc": {"groups": {"tracer": "tracer.fits", "count": 20}}}, groups),
        "Partial deprojection": moments(MOMENTS, 0.01 * broom_over_ours()),
        "A second moment": moments(MOMENTS | {"2bd": "dust_dbeta2"}),
        "Noise debiasing": case({"ilc": {"noise_debias": 0.5}}, {"cov_noise_debias": 0.5}, "noise"),
        "Standard needlets": family("standard"),
        "Mexican needlets": family("mexican"),
    }


def broom_over_ours() -> float:
    """Its dust is 1 / (exp(hν/kT) − 1) in K_RJ at 353 GHz, where ours is 1 in K_CMB."""
    x, of_dust = (0.0479924 * 353 / kelvin for kelvin in (2.7255, 20))
    return float(np.expm1(x) ** 2 / (x**2 * np.exp(x)) / np.expm1(of_dust))


def write_skies(config: dict[str, Any], folder: Path) -> None:
    ilc = nilcps.Ilc.from_config(config | {"fields": ["E", "B"]})
    model = ilc.simulate()
    for name, components in SKIES.items():
        maps = ilc.channel_maps({y: model[y] for y in components})
        for channel, stokes in zip(ilc.channels, maps, strict=True):
            path = folder / f"{name}_{channel}.fits"
            healpy.write_map(path, stokes, dtype=np.float64, column_units="K_CMB")
    tracer = healpy.smoothing(dust_index(config), fwhm=np.radians(5), lmax=config["lmax"])
    healpy.write_map(folder / "tracer.fits", tracer, dtype=np.float64)


def without_large_scales(pixels: Any) -> Any:
    window = 1.0 * (np.arange(2 * healpy.get_nside(pixels) + 1) >= LOWEST)
    return healpy.smoothing(pixels, beam_window=window, lmax=len(window) - 1, iter=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("broom", type=Path, help="a clone of alecarones/broom")
    parser.add_argument("--python", default=sys.executable, help="an interpreter that runs it")
    parser.add_argument("--nside", type=int, default=256)
    parser.add_argument("--only", default="", help="the cases whose names hold these words")
    options = parser.parse_args()
    litebird, lmax = example("litebird"), 2 * options.nside
    # Nine of its channels, with beams that suit these pixels.
    channels = [
        channel | {"beam_fwhm_arcmin": channel["beam_fwhm_arcmin"] * 64 / options.nside}
        for channel in [
            *litebird["channels"][:-2:2],
            litebird["channels"][9],
            litebird["channels"][-1],
        ]
    ]
    channels.sort(key=lambda channel: channel["frequency_ghz"])
    ilc = {"preserve": ["cmb"], "beam_fwhm_arcmin": channels[0]["beam_fwhm_arcmin"]}
    base = {"nside": options.nside, "lmax": lmax, "fields": ["B"], "channels": channels, "ilc": ilc}
    ilc["bias_tolerance"] = BROOM_TOLERANCE * TOLERANCE

    def files(name: str) -> dict[str, Any]:
        return {"maps": {channel["name"]: f"{name}_{channel['name']}.fits" for channel in channels}}

    with tempfile.TemporaryDirectory() as scratch:
        folder, needlets = Path(scratch), {"type": "cosine", "peaks": [0]}
        write_skies(base | {"components": litebird["components"], "needlets": needlets}, folder)
        for name, (ours, theirs, skies) in cases(lmax).items():
            if options.only not in name:
                continue
            config = base | ours | {"ilc": ilc | ours.get("ilc", {}), "data": files("total")}
            config["components"] = [{"name": y, "sed": "cmb", **files(y)} for y in skies[1:]]
            case = {"config": config, "broom": theirs, "skies": skies}
            (folder / "case.json").write_text(json.dumps(case))
            native: list[str | Path] = [sys.executable, DRIVERS / "native_method.py", "case.json"]
            peer = [options.python, "-B", DRIVERS / "broom_method.py", "case.json"]
            times = [measure(native, folder, THREADS).cpu]
            cost = measure(peer, folder, THREADS | {"PYTHONPATH": str(options.broom.resolve())})
            times += [measure(native, folder, THREADS).cpu for _ in range(2)]
            maps = [np.load(folder / f"{code}.npy") for code in ("native", "broom")]
            whole = max(map(relative_rms, *maps))
            fine = max(map(relative_rms, *(map(without_large_scales, of_code) for of_code in maps)))
            print(f"{name}: BROOM {cost}")
            print(f"  the maps differ by up to {whole:.1e} rms, and {fine:.1e} from ℓ = {LOWEST}")
            ratio = cost.cpu / statistics.median(times)
            verdict("  BROOM's CPU time / native", ratio, "at least 5", ratio >= 5)


if __name__ == "__main__":
    main()
