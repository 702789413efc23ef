"""Run a user's clone of pyilc on our channel maps."""

import logging
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from nilcps._config.settings import IlcSettings
from nilcps._config.sky import Sed
from nilcps._errors import InputError
from nilcps._files.pyilc_weights import read_vector, saved_maps
from nilcps._ilc.design import Design
from nilcps._setup.instrument import bands_of, beams_of
from nilcps._setup.pyilc_output import pyilc_name
from nilcps._sky.beams import sharpest
from nilcps._sky.responses import Band
from nilcps._sphere import healpix
from nilcps._types import Array

# `python -m pyilc.main`, after restoring two names that NumPy 2 has dropped.
_OLD_NUMPY = (
    "import numpy, runpy; "
    "numpy.trapz = getattr(numpy, 'trapezoid', None) or numpy.trapz; "
    "numpy.complex_ = numpy.complex128; "
)
_MAIN = "runpy.run_module('pyilc.main', run_name='__main__')"
LAUNCHER = _OLD_NUMPY + _MAIN
# At f527e35, its harmonic ILC reads three names that nothing sets. No weight depends on them.
_HARMONIC_LAUNCHER = (
    f"{_OLD_NUMPY} import types, pyilc.wavelets as w; w.self = types.SimpleNamespace(); "
    f"w.ILCInfo.maps_to_apply_weights, w.ILCInfo.pix_size = None, 1; {_MAIN}"
)
_LOWEST_LMAX = 11

_log = logging.getLogger(__name__)


def interpreter(python: str | None) -> str:
    if python is None:
        return sys.executable
    program = shutil.which(str(Path(python).expanduser()) if os.sep in python else python)
    if program is None:
        raise InputError(f"weights.python: {python} is not a program. Give a Python interpreter.")
    # Not resolved: an environment's interpreter is a link that must keep its own path.
    return str(Path(program).absolute())


def launch(
    clone: Path, python: str | None, argument: str, harmonic: bool = False
) -> subprocess.CompletedProcess[str]:
    # A job ignores Ctrl-C and is ended by its shell, which does not reach pyilc.
    code = "import signal; signal.signal(signal.SIGINT, signal.SIG_DFL)\n"
    code += _HARMONIC_LAUNCHER if harmonic else LAUNCHER
    return subprocess.run(
        [interpreter(python), "-B", "-c", code, argument],
        cwd=clone,
        env={name: value for name, value in os.environ.items() if name != "PYTHONPATH"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
        check=False,
    )


def check_pyilc_can_run(settings: IlcSettings, clone: Path, python: str | None) -> None:
    if not (clone / "pyilc" / "main.py").is_file():
        raise InputError(
            f"weights.path: {clone} has no pyilc/main.py. Give the top folder of a pyilc clone."
        )
    interpreter(python)
    if settings.instrument.lmax < _LOWEST_LMAX:
        raise InputError(f"lmax: pyilc needs at least {_LOWEST_LMAX}. Raise it.")
    if settings.instrument.lmax - settings.instrument.taper_width < _LOWEST_LMAX:
        raise InputError(f"ilc.taper_width: pyilc needs it {_LOWEST_LMAX} below lmax. Lower it.")
    _needlet_settings(settings)
    for name in settings.preserved:
        _sed_parameters(settings, name)


def run_pyilc(
    settings: IlcSettings,
    design: Design,
    name: str,
    channels: Array,
    clone: Path,
    python: str | None,
    folder: Path,
) -> list[Path]:
    """Have pyilc preserve ``name``, working in the empty ``folder``.

    Returns
    -------
    Its weight files, renamed to number the channels in the config's order.
    """
    order = _channel_order(settings)
    config = write_inputs(settings, design, name, channels, folder)
    finished = launch(clone, python, str(config), settings.domain == "harmonic")
    _log.info("pyilc said:\n%s", finished.stdout)
    saved = saved_maps(folder / "out")
    # pyilc exits with status 0 when its own response check fails.
    if finished.returncode != 0 or len({saved_map.scale for saved_map in saved}) < len(
        design.filters
    ):
        last_line = finished.stdout.strip().rpartition("\n")[2]
        raise InputError(
            f"weights.path: pyilc in {clone} failed with: {last_line}. Its whole output is in this "
            "job's log. If a module is missing, set weights.python to an interpreter that has it."
        )
    sharpness = np.sum(beams_of(settings.instrument).channels[order] ** 2, axis=-1)
    for path in (saved_map.path for saved_map in saved if saved_map.is_vector):
        np.savetxt(path, read_vector(path, sharpness)[np.argsort(order)])
    return [
        saved_map.path.rename(
            folder
            / saved_map.path.name.replace(
                f"freq{saved_map.channel}_", f"freq{order[saved_map.channel]}_"
            )
        )
        for saved_map in saved
    ]


def write_inputs(
    ilc_settings: IlcSettings, design: Design, name: str, channels: Array, folder: Path
) -> Path:
    """Write the maps, beams, bandpasses and config that pyilc reads, and return the config."""
    from nilcps._files.fits import write_map

    folder = folder.absolute()
    (folder / "out").mkdir()
    instrument, order = ilc_settings.instrument, _channel_order(ilc_settings)
    beams, bands = beams_of(instrument), bands_of(instrument.channels)
    nside = healpix.lowest_nside(3 * instrument.lmax // 2 - 1)

    def table(stem: str, columns: Any) -> str:
        np.savetxt(folder / f"{stem}.txt", np.transpose(columns))
        return str(folder / f"{stem}.txt")

    def sky(stem: str, pixels: Array) -> str:
        write_map(folder / f"{stem}.fits", pixels, "K_CMB", {})
        return str(folder / f"{stem}.fits")

    def dump(stem: str, content: dict[str, Any]) -> Path:
        (folder / f"{stem}.yml").write_text(yaml.safe_dump(content))
        return folder / f"{stem}.yml"

    observed = beams.as_observed(channels)
    deprojected = [
        [pyilc_name(sed) for sed in ilc_settings.constraints[name].at(scale).values()]
        for scale in range(len(design.filters))
    ]
    settings = {
        "work_in_healpix": "yes",
        "output_dir": f"{folder / 'out'}{os.sep}",
        "output_prefix": "",
        "save_weights": "yes",
        "save_as": "fits",
        "ELLMAX": instrument.lmax,
        "N_side": nside,
        "taper_width": instrument.taper_width,
        "N_scales": len(design.filters),
        **_needlet_settings(ilc_settings),
        "N_freqs": len(order),
        "freq_map_files": [sky(f"map{i}", healpix.to_map(observed[i], nside)) for i in order],
        "bandpass_type": "DeltaBandpasses",
        "freqs_delta_ghz": [bands[i].frequency_ghz for i in order],
        "beam_type": "1DBeams",
        "beam_files": [
            table(f"beam{i}", [np.arange(instrument.lmax + 1), _for_pyilc(beams.channels[i])])
            for i in order
        ],
        "perform_ILC_at_beam": instrument.beam_fwhm_arcmin,
        "wavelet_beam_criterion": ilc_settings.beam_threshold,
        "ILC_preserved_comp": pyilc_name(ilc_settings.preserved[name]),
        "N_deproj": [len(names) for names in deprojected],
        "ILC_deproj_comps": deprojected,
        "ILC_bias_tol": ilc_settings.bias_tolerance,
        "param_dict_file": str(dump("seds", _sed_parameters(ilc_settings, name))),
    }
    if any(band.bandpass is not None for band in bands):
        settings["bandpass_type"] = "ActualBandpasses"
        settings["freq_bp_files"] = [table(f"band{i}", _as_bandpass(bands[i])) for i in order]
    if design.mask is not None:
        mask = design.mask.regridded(nside).whole()
        settings["mask_before_covariance_computation"] = [sky("mask", mask), 0]
    return dump("config", settings)


def _as_bandpass(band: Band) -> Array:
    """pyilc normalises a CIB or radio response differently in monochromatic channels.

    So beside measured bandpasses, those channels get a very narrow one.
    """
    narrow = np.array([band.frequency_ghz * (1 + np.array([-1e-6, 1e-6])), np.ones(2)])
    return narrow if band.bandpass is None else band.bandpass


def _for_pyilc(beam: Array) -> Array:
    """pyilc divides by the whole beam, and takes a flat one to end at ℓ = 0."""
    return np.maximum(beam, 1e-100) * (1 - 1e-13 * np.arange(len(beam)))


def _channel_order(settings: IlcSettings) -> list[int]:
    """pyilc takes its common beam from the last channel, so the sharpest goes there."""
    beams = beams_of(settings.instrument).channels
    last = sharpest(beams)
    return [index for index in range(len(beams)) if index != last] + [last]


def _needlet_settings(settings: IlcSettings) -> dict[str, Any]:
    section, lmax = settings.needlets, settings.instrument.lmax
    if settings.bin_width is not None:
        return {"wavelet_type": "TopHatHarmonic", "BinSize": settings.bin_width}
    if section is not None and section.merge:
        raise InputError("needlets.merge: pyilc merges no bands. Use the native backend.")
    if section is not None and section.fwhm_arcmin:
        return {"wavelet_type": "GaussianNeedlets", "GN_FWHM_arcmin": section.fwhm_arcmin}
    if (
        section is not None
        and section.peaks
        and section.peaks[0] == 0
        and section.peaks[-1] == lmax + 1
    ):
        return {"wavelet_type": "CosineNeedlets", "ellmin": 0, "ellpeaks": section.peaks[1:]}
    raise InputError(
        "needlets: pyilc takes Gaussian needlets with at least two scales, or cosine ones with "
        f"peaks from 0 to lmax + 1 = {lmax + 1}. Change them, or use the native backend."
    )


def _sed_parameters(settings: IlcSettings, name: str) -> dict[str, float]:
    """pyilc has one set of parameters for all modified blackbodies, and one for power laws."""
    seds: dict[str, Sed] = {name: settings.preserved[name]}
    for deprojected in settings.constraints[name].deprojected:
        seds |= deprojected
    parameters: dict[str, float] = {}
    for label, sed in seds.items():
        kind = "CIB" if sed.temperature_k else "radio"
        of_sed = {f"beta_{kind}": sed.beta, f"nu0_{kind}_ghz": sed.reference_ghz}
        of_sed |= {"Tdust_CIB": sed.temperature_k, "kT_e_keV": sed.electron_kev}
        values = {key: value for key, value in of_sed.items() if value is not None}
        if pyilc_name(sed) is None or any(parameters.get(k, v) != v for k, v in values.items()):
            raise InputError(
                f"sed of {label}: pyilc has no such response, or has only one set of parameters "
                "for its kind. Use weights: {backend: native}."
            )
        parameters |= values
    return parameters
