"""The one exception that users are meant to see."""

from collections.abc import Sequence


class InputError(ValueError):
    """A setting, file or array cannot be used. The message names it and the cure.

    Attributes
    ----------
    warnings
        Those that the run gave before it stopped.
    """

    warnings: Sequence[str] = ()
