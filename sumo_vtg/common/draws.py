"""Random numbers that depend on a seed and a name alone, not on the order of events."""

import hashlib


def draw_bits(seed: int, *key: object) -> int:
    """Return 48 random bits as an integer. The same seed and key always give the same bits."""
    return int.from_bytes(hashlib.blake2b(repr((seed, *key)).encode(), digest_size=6).digest())


def draw(seed: int, *key: object) -> float:
    """Return a uniform random number in [0, 1). The same seed and key always give the same number."""
    return draw_bits(seed, *key) / 2**48
