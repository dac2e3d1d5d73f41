"""How time and memory grow with the features, the samples and the file."""

from functools import partial

import numpy as np

import twostage as ts
from tests.benchmarks import ratios
from tests.benchmarks.timing import medians, peak_megabytes, seconds
from tests.summaries import summarize_data
from twostage.cli import main
from twostage.estimators import traces

SHAPES = [
    (200, 10_000),
    (200, 100_000),
    (200, 1_000_000),
    (50, 100_000),
    (800, 100_000),
    (3200, 25_000),
]


def plans(folder):
    for n, p in SHAPES:
        X, y = ratios.two_groups(n, p)
        plan = partial(ratios.plan, X, y)
        ours, product = medians(3, plan, partial(np.matmul, X, X.T))
        yield {
            "samples × features": f"{n:,} × {p:,}",
            "input (MB)": X.nbytes / 1e6,
            "plan (s)": ours,
            "`X @ X.T` (s)": product,
            "extra heap (MB)": peak_megabytes(plan),
        }


def many_samples(folder):
    X, y = ratios.two_groups(5000, 2000)
    block = summarize_data(X, [0] * 5000).gram.residual
    steps = {f"`{name}` on all rows": partial(f, block) for name, f in traces.ESTIMATORS.items()}
    for rule in ("distance", "geometric", "spike-adjusted", "dldr"):
        name = f"leave-one-out, {rule} rule, Gram matrix included"
        steps[name] = partial(ts.error_rates, X, y, rule=rule, method="loo")
    steps["normal error rates, Gram matrix included"] = partial(ts.error_rates, X, y)
    steps["`Study.plan`"] = partial(ratios.plan, X, y)
    steps["calibrated mean test"] = partial(ts.mean_test, X, y)
    product, *times = medians(3, lambda: X @ X.T, *steps.values())
    for step, time in zip(["`X @ X.T`", *steps], [product, *times], strict=True):
        yield {"step": step, "seconds": time, "Gram products": f"{time / product:.2f}"}


def files(folder):
    def plan():
        main([*map(str, ratios.plan_arguments(folder)), "--json"], standalone_mode=False)

    for orientation in ("rows", "columns"):
        for p in (12_625, 50_500):
            size = ratios.write_csv(folder, p, orientation).stat().st_size / 1e6
            yield {
                "CSV": f"128 × {p:,}, samples in {orientation}",
                "file (MB)": size,
                "`plan` after start-up (s)": medians(3, plan)[0],
                "heap (MB)": peak_megabytes(plan),
            }


def beyond_memory(folder):
    """A pilot of 8 GB as a memory map, and of 1.6 GB as Zarr, through a whole study."""
    import shutil

    import zarr

    n, width = 200, 20_000
    y = np.repeat([0, 1], n // 2)
    creators = {
        (".npy", 5_000_000): lambda path, p: np.lib.format.open_memmap(path, "w+", float, (n, p)),
        ("Zarr", 1_000_000): lambda path, p: zarr.create_array(
            path, shape=(n, p), chunks=(n, width), dtype=float, compressors=None
        ),
    }
    for (kind, p), create in creators.items():
        place = folder / "large"
        place.mkdir()
        X, rng = create(place / "data", p), np.random.default_rng(0)
        for start in range(0, p, width):
            X[:, start : start + width] = rng.random((n, width)) * 12**0.5 + 0.05 * y[:, None]
        yield from (
            {"input": f"{kind}, {n * p * 8 / 1e9:g} GB", **row}
            for row in _whole_study(X, y, place / "study")
        )
        shutil.rmtree(place)


def _whole_study(X, y, folder):
    study = ts.Study(ts.Classification(error_rates=0.05, min_squared_distance=1e4))
    follow_up = (X[95:105] + 0.01).astype(np.float32)
    steps = {
        "plan": lambda: study.plan(X, y),
        "save": lambda: study.save(folder),
        "load, finalize, save": lambda: _finalize(folder, follow_up, y[95:105]),
        "load, predict 200": lambda: ts.Study.load(folder).predict(X),
    }
    for step, work in steps.items():
        times = []
        heap = peak_megabytes(lambda work=work, times=times: times.append(seconds(work)))
        yield {"step": step, "seconds": times[0], "heap (MB)": heap}


def _finalize(folder, X, y):
    study = ts.Study.load(folder)
    study.finalize(X, y)
    study.save(folder)
