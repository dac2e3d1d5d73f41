"""Measuring time and memory."""

import statistics
import subprocess
import time
import tracemalloc


def seconds(work, clock=time.perf_counter):
    start = clock()
    work()
    return clock() - start


def median_pair(ours, theirs, runs=7, clock=time.perf_counter):
    """The two times of the run whose ratio is the median. The two works take turns."""
    pairs = [(seconds(ours, clock), seconds(theirs, clock)) for _ in range(runs)]
    return sorted(pairs, key=lambda pair: pair[0] / pair[1])[runs // 2]


def medians(runs, *works):
    """The median time of each. They take turns, so that a busy spell slows all alike."""
    rounds = [[seconds(work) for work in works] for _ in range(runs)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def peak_megabytes(work):
    """The most that Python and NumPy allocated at once. Pages of a memory map do not count."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def process(*command):
    return lambda: subprocess.run(list(map(str, command)), check=True, capture_output=True)
