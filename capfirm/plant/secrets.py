"""Keeps secrets out of the plant file, which is stored, and out of messages that quote it."""

import re
from typing import Annotated

from pydantic import AfterValidator

SECRET_NAME = re.compile(
    r"token|key|secret|pass|pwd|auth|credential|signature|jwt|^sig$|^code$", re.IGNORECASE
)
"""Finds the parameters of an address whose values are secrets."""

_MIXED_LETTERS_AND_DIGITS = r"(?=[^\W_]*[a-z])(?=[^\W_]*[A-Z])(?=[^\W_]*\d)[^\W_]{20,}"
_LONG_HEXADECIMAL = r"(?=\d*[a-f])[0-9a-f]{32,}"
LIKE_A_TOKEN = re.compile(f"{_MIXED_LETTERS_AND_DIGITS}|{_LONG_HEXADECIMAL}")


def without_secrets(text: str) -> str:
    """Blank what could be a secret in a message that quotes the plant file."""
    text = re.sub(r"-----BEGIN.*", "***", text)
    text = re.sub(r"(?<=://).*@", "***@", text)
    text = re.sub(r"(://\S*?\?)\S+", r"\1***", text)
    text = re.sub(r"://\S+", lambda address: LIKE_A_TOKEN.sub("***", address[0]), text)
    return re.sub(r"(?i)^(\w*(?:pass|token|secret|api_?key)\w*\s*[=:]).*", r"\1 ***", text)


def _check_variable_name(name: str) -> str:
    """Ask for capitals, by which a name is told from most secrets that are given in its place."""
    if not re.fullmatch(r"[A-Z_][A-Z0-9_]*", name):
        raise ValueError(
            'give the name of the variable that holds the secret, in capitals like "MY_SECRET", '
            "and not the secret itself"
        )
    return name


VariableName = Annotated[str, AfterValidator(_check_variable_name)]
"""The name of an environment variable that holds a secret."""
