"""The classifiers and the selector as scikit-learn estimators. They need the ``sklearn`` extra.

They are fitted to data that are already collected. To compute a sample size, use `twostage.Study`.
"""

import sys

from twostage.support.extras import require

require("sklearn", extra="sklearn", purpose="twostage.sklearn")

from twostage.sklearn.classifiers import (  # noqa: E402
    BiasCorrectedLDA,
    CutoffClassifier,
    RuleClassifier,
    SelectingClassifier,
)
from twostage.sklearn.selector import MeanDifferenceSelector  # noqa: E402

__all__ = [
    "BiasCorrectedLDA",
    "CutoffClassifier",
    "MeanDifferenceSelector",
    "RuleClassifier",
    "SelectingClassifier",
]

# A pickle names the module of its class, and those of version 0.1 name these.
sys.modules[f"{__name__}._classifiers"] = sys.modules[RuleClassifier.__module__]
sys.modules[f"{__name__}._selector"] = sys.modules[MeanDifferenceSelector.__module__]
