"""The problems on which the weighted rule's forecast is tuned, and those that are set aside.

Real data end at about 50 per group. Made-up ones show what happens by 200, where features that
no pilot can find have come to light.
"""

import numpy as np

from tests.evidence.populations import load
from tests.evidence.problems import SETTLED_ON, problems

FEATURES = 5000
#: By name: how many independent normal features are shifted, and by how many standard deviations.
MADE_UP = {
    "10 features by 1 SD": (10, 1.0),
    "30 features by 0.6 SD": (30, 0.6),
    "3 features by 1.8 SD": (3, 1.8),
    "100 features by 0.4 SD": (100, 0.4),
    "1,000 features by 0.2 SD": (1000, 0.2),
}
TUNED_ON = (*SETTLED_ON, "10 features by 1 SD", "30 features by 0.6 SD")


def made_up(changed, shift, size=600):
    X = np.random.default_rng(changed).normal(size=(2, size, FEATURES))
    X[1, :, :changed] += shift
    return tuple(X)


def real_problems(folder):
    """Those of the other rules, and three from other data sets."""
    urine, liver, sites = (load(folder, n) for n in ("thevenot_urine", "bushel_liver", "hmp_16s"))
    is_high = liver["dose"].astype(float) >= 1500
    shares = np.log2(1e4 * sites["X"] / sites["X"].sum(1, keepdims=True) + 1)
    return problems(folder) | {
        "sex from urine": tuple(urine["X"][urine["y"] == sex] for sex in "FM"),
        "toxic dose in liver": (liver["X"][~is_high], liver["X"][is_high]),
        "skin against plaque": tuple(
            shares[sites["y"] == site] for site in ("Antecubital_fossa", "Subgingival_plaque")
        ),
    }
