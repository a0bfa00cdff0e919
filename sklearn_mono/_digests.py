"""Digests of settings. Seeds and the names of stored runs depend on them, so they never change."""

import hashlib
import json
from typing import Any

import joblib


def setting_key(inputs: dict[str, Any]) -> str:
    """Identify a setting, whatever the order of its inputs and the types of its numbers."""
    return digest([[name, comparable(inputs[name])] for name in sorted(inputs)])


def digest(value: Any) -> str:
    """Hash plain values to the same hexadecimal text in every process."""
    return hashlib.blake2b(json.dumps(value).encode(), digest_size=16).hexdigest()


def comparable(value: Any) -> Any:
    """Stand for any value by a plain one."""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if value is None or isinstance(value, int | float | str):
        return value
    return joblib.hash(value)
