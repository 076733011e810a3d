"""Warnings about input that is used, though it may not be what was meant."""

import warnings


class InputWarning(UserWarning):
    """A scenario or a file is read, but part of it is ignored, guessed or implausible."""


def caution(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)
