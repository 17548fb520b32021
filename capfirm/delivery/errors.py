"""The error of everything that sends."""

from capfirm.errors import CapfirmError


class UndeliveredError(CapfirmError):
    """Something did not arrive. The message fits inside a sentence, and never holds a secret."""
