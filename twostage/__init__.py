"""Plan and conclude two-stage studies with far more variables than samples.

The names in `__all__`, and those of `twostage.simulation`, `twostage.plots` and `twostage.sklearn`,
are the public interface. Each is imported on first use, which keeps the command line quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from twostage.version import __version__ as __version__

if TYPE_CHECKING:
    from twostage.classifiers.classifier import Classifier as Classifier
    from twostage.classifiers.cutoffs import cutoff_classifier as cutoff_classifier
    from twostage.classifiers.lda import lda as lda
    from twostage.classifiers.lda import lda_error_rates as lda_error_rates
    from twostage.classifiers.rules import error_rates as error_rates
    from twostage.classifiers.rules import fit_classifier as fit_classifier
    from twostage.errors import DataError as DataError
    from twostage.errors import MissingExtraError as MissingExtraError
    from twostage.errors import ProtocolError as ProtocolError
    from twostage.errors import StageError as StageError
    from twostage.errors import StoreError as StoreError
    from twostage.errors import TwoStageError as TwoStageError
    from twostage.errors import TwoStageWarning as TwoStageWarning
    from twostage.inference.correlation import correlation_test as correlation_test
    from twostage.inference.intervals import distance_intervals as distance_intervals
    from twostage.inference.linear_hypotheses import k_sample_test as k_sample_test
    from twostage.inference.linear_hypotheses import (
        linear_hypothesis_test as linear_hypothesis_test,
    )
    from twostage.inference.means import mean_test as mean_test
    from twostage.inference.outcome import HypothesisTest as HypothesisTest
    from twostage.inference.selection import select_features as select_features
    from twostage.inference.selection import selection_sizes as selection_sizes
    from twostage.inference.variation import trace_test as trace_test
    from twostage.preprocessing import Preprocessing as Preprocessing
    from twostage.procedures.base import Procedure as Procedure
    from twostage.procedures.classification import Classification as Classification
    from twostage.procedures.confidence_region import ConfidenceRegion as ConfidenceRegion
    from twostage.procedures.correlation_test import CorrelationTest as CorrelationTest
    from twostage.procedures.mean_test import MeanTest as MeanTest
    from twostage.procedures.plans import Plan as Plan
    from twostage.procedures.results import Result as Result
    from twostage.procedures.select_then_classify import SelectThenClassify as SelectThenClassify
    from twostage.procedures.trace_test import TraceTest as TraceTest
    from twostage.procedures.variable_selection import VariableSelection as VariableSelection
    from twostage.readers import read_samples as read_samples
    from twostage.report import write_report as write_report
    from twostage.samples import Samples as Samples
    from twostage.simulation import simulate as simulate
    from twostage.simulation import simulate_study as simulate_study
    from twostage.study import Study as Study
    from twostage.tables import Table as Table

_NAMES_BY_MODULE = {
    "classifiers.classifier": "Classifier",
    "classifiers.cutoffs": "cutoff_classifier",
    "classifiers.lda": "lda lda_error_rates",
    "classifiers.rules": "error_rates fit_classifier",
    "inference.correlation": "correlation_test",
    "inference.intervals": "distance_intervals",
    "inference.linear_hypotheses": "k_sample_test linear_hypothesis_test",
    "inference.means": "mean_test",
    "inference.outcome": "HypothesisTest",
    "inference.selection": "select_features selection_sizes",
    "inference.variation": "trace_test",
    "preprocessing": "Preprocessing",
    "procedures.base": "Procedure",
    "procedures.classification": "Classification",
    "procedures.confidence_region": "ConfidenceRegion",
    "procedures.correlation_test": "CorrelationTest",
    "procedures.mean_test": "MeanTest",
    "procedures.plans": "Plan",
    "procedures.results": "Result",
    "procedures.select_then_classify": "SelectThenClassify",
    "procedures.trace_test": "TraceTest",
    "procedures.variable_selection": "VariableSelection",
    "readers": "read_samples",
    "report": "write_report",
    "samples": "Samples",
    "simulation": "simulate simulate_study",
    "study": "Study",
    "tables": "Table",
    "errors": (
        "DataError MissingExtraError ProtocolError StageError StoreError TwoStageError "
        "TwoStageWarning"
    ),
}
_MODULES = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names.split()}
_PUBLIC_MODULES = ("plots", "simulation", "sklearn")

__all__ = sorted(_MODULES)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _PUBLIC_MODULES:
            return import_module(f"twostage.{name}")
        if name not in _MODULES:
            raise AttributeError(f"module 'twostage' has no attribute {name!r}")
        return getattr(import_module(f"twostage.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
