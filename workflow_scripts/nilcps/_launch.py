"""``python -m snakemake``, which Ctrl-C ends without a traceback at any moment."""

from nilcps._console import INTERRUPTED

if __name__ == "__main__":
    try:
        from snakemake.cli import main

        main()
    except KeyboardInterrupt:
        raise SystemExit(INTERRUPTED) from None
