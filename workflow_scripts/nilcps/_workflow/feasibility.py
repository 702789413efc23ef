"""Refuse at once what could not work or could not finish."""

from nilcps import _defaults
from nilcps._config.schema import Config
from nilcps._errors import InputError
from nilcps._warnings import warn
from nilcps._workflow.cost import explicit_bytes

_MANY_TERM_JOBS = 2000


def check_explicit_size(config: Config) -> None:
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
                f"{key}: explicit estimators at lmax = {lmax} need about {size / 1e9:,.1f} GB a "
                f"job, and terms.max_memory_gb is {options.max_memory_gb:g}. Lower lmax to {fits}, "
                "or remove this key: the contracted estimator gives the same terms at any size."
            )


def check_job_count(jobs: dict[str, int]) -> None:
    """Refuse too many jobs. ``jobs`` counts them by the key to blame."""
    key = max(jobs, key=lambda name: jobs[name])
    block = "Set terms: {granularity: block}, which gives the same tables from far fewer."
    if sum(jobs.values()) > _defaults.MAX_JOBS:
        cure = block if key == "terms.granularity" else "Ask for fewer."
        raise InputError(
            f"{key}: this would make {jobs[key]:,} jobs, and a run is limited to "
            f"{_defaults.MAX_JOBS:,}. {cure}"
        )
    if jobs.get("terms.granularity", 0) > _MANY_TERM_JOBS:
        warn("terms.granularity: term makes %d jobs. %s", jobs["terms.granularity"], block)
