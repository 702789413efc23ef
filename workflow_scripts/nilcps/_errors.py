"""The one exception that users are meant to see."""


class InputError(ValueError):
    """A setting, file or array cannot be used. The message names it and the cure."""
