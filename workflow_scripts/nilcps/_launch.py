"""``python -m snakemake``, which Ctrl-C ends without a traceback at any moment."""

from nilcps._console import INTERRUPTED

if __name__ == "__main__":
    try:
        from nilcps._workflow.snakemake_internals import run_snakemake

        run_snakemake()
    except KeyboardInterrupt:
        raise SystemExit(INTERRUPTED) from None
