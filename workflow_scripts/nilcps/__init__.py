"""How each sky component ends up in the power spectrum of a needlet ILC map.

The names in ``__all__`` are the public API. Every module that starts with an underscore is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "1.6.0"

if TYPE_CHECKING:
    from nilcps._analyses.foregrounds.gnilc import Gnilc
    from nilcps._api.analyse import analyse, check, read_config
    from nilcps._api.decompose import decompose, spectral_response
    from nilcps._api.masked import masked_terms
    from nilcps._api.results import Decomposition, Results, open_results
    from nilcps._api.tracers import cross_correlate, scan_cib, stack
    from nilcps._errors import InputError
    from nilcps._ilc.needlets import (
        cosine_needlets,
        gaussian_needlets,
        merge_needlets,
        mexican_needlets,
        standard_needlets,
    )
    from nilcps._locations import snakefile
    from nilcps._pipeline.ilc import Ilc
    from nilcps._pipeline.weights import IlcMaps, Weights
    from nilcps._pipeline.workspace import Workspace
    from nilcps._spectra.bandpowers import Bandpowers

__all__ = [
    "Bandpowers",
    "Decomposition",
    "Gnilc",
    "Ilc",
    "IlcMaps",
    "InputError",
    "Results",
    "Weights",
    "Workspace",
    "analyse",
    "check",
    "cosine_needlets",
    "cross_correlate",
    "decompose",
    "gaussian_needlets",
    "masked_terms",
    "merge_needlets",
    "mexican_needlets",
    "open_results",
    "read_config",
    "scan_cib",
    "snakefile",
    "spectral_response",
    "stack",
    "standard_needlets",
]

# Loaded on first use: every term job imports this package, and none of them needs pandas.
_HOMES = {
    "Bandpowers": "_spectra.bandpowers",
    "Decomposition": "_api.results",
    "Gnilc": "_analyses.foregrounds.gnilc",
    "Ilc": "_pipeline.ilc",
    "IlcMaps": "_pipeline.weights",
    "InputError": "_errors",
    "Results": "_api.results",
    "Weights": "_pipeline.weights",
    "Workspace": "_pipeline.workspace",
    "analyse": "_api.analyse",
    "check": "_api.analyse",
    "cosine_needlets": "_ilc.needlets",
    "cross_correlate": "_api.tracers",
    "decompose": "_api.decompose",
    "gaussian_needlets": "_ilc.needlets",
    "masked_terms": "_api.masked",
    "merge_needlets": "_ilc.needlets",
    "mexican_needlets": "_ilc.needlets",
    "open_results": "_api.results",
    "read_config": "_api.analyse",
    "scan_cib": "_api.tracers",
    "snakefile": "_locations",
    "spectral_response": "_api.decompose",
    "stack": "_api.tracers",
    "standard_needlets": "_ilc.needlets",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'nilcps' has no attribute {name!r}")
    return getattr(import_module(f"nilcps.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
