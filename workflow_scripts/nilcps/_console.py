"""Printing in any locale, and how a command ends early."""

import io
import sys

from nilcps._errors import InputError

INTERRUPTED = 130
"""The exit status after Ctrl-C, as shells give it."""


def escape_what_cannot_be_printed() -> None:
    """As stderr does. Otherwise one ℓ or µ would cost a whole summary, with its warnings."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def print_refusal(error: InputError) -> None:
    lines = [*(f"Warning: {line}" for line in error.warnings), f"nilcps: {error}"]
    print(*lines, sep="\n", file=sys.stderr, flush=True)
