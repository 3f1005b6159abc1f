"""Copying a law for a car, and saying what is in the way if that fails."""

import copy
from typing import Any

from sumo_vtg.errors import InputError


def _can_be_copied(item: Any) -> bool:
    try:
        copy.deepcopy(item)
    except Exception:
        return False
    return True


def deep_copy(law: Any) -> Any:
    """Return a deep copy of a law. Raise an `InputError` that names the attribute if it holds what has no copy."""
    try:
        return copy.deepcopy(law)
    except Exception as error:
        attributes = getattr(law, "__dict__", {}).items()
        culprits = [f"its `{key}`, a {type(value).__name__}," for key, value in attributes if not _can_be_copied(value)]
        raise InputError(
            f"Each car needs a copy of {type(law).__name__}, but {culprits[0] if culprits else 'it'} cannot be copied. "
            "Keep only a path or settings in __init__, and open it in a method set_up(self, timing)."
        ) from error
