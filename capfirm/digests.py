"""Digests of plain values, for telling whether two sets of inputs are the same."""

import hashlib
import json


def digest_of(value: object) -> str:
    """Return the SHA-256 of JSON values, whatever the order of their keys."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
