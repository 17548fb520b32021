"""The record of a fallback."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Fallback:
    """Something failed or was missing (`cause`), so something lesser was done (`action`)."""

    cause: str
    action: str

    def __str__(self) -> str:
        return f"{self.cause.rstrip('.')}: {self.action}"
