"""The one error that a user is meant to see."""


class InputError(ValueError):
    """Something the caller supplied cannot be used. The message names the place and the cause."""
