"""Printing in any locale."""

import io
import sys


def escape_what_cannot_be_printed() -> None:
    """As stderr does. Otherwise one ℓ or µ would cost a whole summary, with its warnings."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
