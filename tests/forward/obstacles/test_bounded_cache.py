"""The cache of Green functions stays within its size."""

import numpy as np

from wavefit.forward.obstacles.bounded_cache import BoundedCache


def test_the_cache_evicts_the_least_recently_used_entry():
    made = []
    cache = BoundedCache(lambda key: made.append(key) or np.zeros(100_000), max_bytes=2_000_000)
    for key in "abacab":
        cache(key)
    assert made == ["a", "b", "c", "b"]
