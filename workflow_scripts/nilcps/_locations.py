"""Where the package and its workflow are, in a checkout or in an installed wheel."""

from pathlib import Path

PACKAGE = Path(__file__).parent
_PACKAGED = PACKAGE / "_packaged"
WORKFLOW = _PACKAGED if _PACKAGED.is_dir() else PACKAGE.parents[1]
EXAMPLES = WORKFLOW / "config"
OTHER_EXAMPLES = WORKFLOW / "benchmarks" / "configs"
"""They teach nothing that the others do not, and `nilcps init` knows them too."""
PROFILES = WORKFLOW / "profiles"

STATE = Path(".snakemake", "nilcps")
"""Bookkeeping that belongs to the working directory, beside Snakemake's own."""


def snakefile() -> str:
    """The path of the workflow's Snakefile, for a Snakemake ``module`` or ``snakemake -s``.

    Examples
    --------
    >>> from pathlib import Path
    >>> import nilcps
    >>> Path(nilcps.snakefile()).is_file()
    True
    """
    return str(WORKFLOW / "Snakefile")
