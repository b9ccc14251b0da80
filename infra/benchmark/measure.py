"""Timing that is fair to both sides."""
import random
import statistics
import time


class Mebibytes(float):
    """A figure that is not a time."""


def timed(action):
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def medians(samplers, rounds, batch=1):
    """The median of each sampler's results. They take turns in random order, so that noise hits all alike."""
    samples = [[] for _ in samplers]
    warm_up = max(1, rounds // 5)
    for turn in range(warm_up + rounds):
        for sampler, kept in random.sample(list(zip(samplers, samples)), len(samplers)):
            results = [sampler() for _ in range(batch)]
            if turn >= warm_up:
                kept.extend(results)
    return [statistics.median(kept) for kept in samples]
