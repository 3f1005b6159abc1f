"""Random numbers that depend on a seed and a name alone, not on the order of events."""

import hashlib


def draw_bits(seed: int, *key: object) -> int:
    """48 random bits."""
    return int.from_bytes(hashlib.blake2b(repr((seed, *key)).encode(), digest_size=6).digest())


def draw(seed: int, *key: object) -> float:
    """A number in [0, 1)."""
    return draw_bits(seed, *key) / 2**48
