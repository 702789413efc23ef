"""The one exception that users are meant to see."""

from collections.abc import Sequence


class InputError(ValueError):
    """A setting, file or array cannot be used. The message names it, and says what to do.

    Attributes
    ----------
    warnings : sequence of str
        Those that the run gave before it stopped.

    Examples
    --------
    >>> import nilcps
    >>> try:
    ...     nilcps.cosine_needlets([40, 0], lmax=40)
    ... except nilcps.InputError as error:
    ...     print(error)
    peaks: [40, 0] must be multipoles in strictly increasing order.
    """

    warnings: Sequence[str] = ()
