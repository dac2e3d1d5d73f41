"""python -m tests.manual PAGE...: bring the pages' output and figures up to date. Read the diff."""

import os
import sys
import warnings
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tests.manual.examples import PAGES, run_page


def dataset(name):
    with np.load(Path(os.environ["TWOSTAGE_SHARED"], "data", f"{name}.npz")) as arrays:
        return dict(arrays)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with TemporaryDirectory() as folder, chdir(folder):
            if stale := run_page(page, dataset, refresh=True):
                print(f"{page.name}: rewrote {len(stale)} passages of output")
