"""Between scikit-learn's conventions and the core's `Samples` and `Classifier`."""

import inspect
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import ClassifierTags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from twostage.classifiers.classifier import Classifier
from twostage.data.arrays.matrix import ArrayMatrix, Floats
from twostage.data.samples import MIN_GROUP_SIZE, Label, Samples
from twostage.errors import DataError
from twostage.support.phrases import listing

#: Enough for a variance. What needs tr(Σ²) keeps the core's higher limit.
LEAST_FOR_VARIANCES = 2


class Supervised(BaseEstimator):
    """An estimator that is fitted to samples in classes."""

    _takes_many_classes: ClassVar[bool] = False

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags = ClassifierTags(multi_class=self._takes_many_classes)
        tags.target_tags.required = True
        tags.input_tags.sparse = True
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A parameter that is newer than the pickle takes its default."""
        parameters = inspect.signature(type(self)).parameters.values()
        defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
        super().__setstate__(defaults | state)

    def _least_class_size(self) -> int:
        return MIN_GROUP_SIZE

    def _training_data(self, X: Any, y: Any) -> tuple[Samples, NDArray[Any]]:
        """The samples, and the sorted classes. Labels that differ only by case stay apart."""
        X, y = validate_data(self, X, y, accept_sparse="csc")
        check_classification_targets(y)
        classes, sizes = np.unique(y, return_counts=True)
        # scikit-learn's checks look for "1 class", "Only binary ..." and "n_features = 1".
        if len(classes) < 2:
            raise DataError(f"y has 1 class, {listing(classes)}, and needs more. Check the labels.")
        if len(classes) > 2 and not self._takes_many_classes:
            raise DataError(
                f"Only binary classification is supported. y has {len(classes)} classes: "
                f"{listing(classes)}. Keep two of them."
            )
        if sizes.min() < self._least_class_size():
            raise DataError(
                f"Each class needs at least {self._least_class_size()} samples, but "
                f"{str(classes[sizes.argmin()])!r} has {sizes.min()} (n_samples = {X.shape[0]}, "
                f"n_features = {X.shape[1]}). Measure more, or train on a larger share of the data."
            )
        return Samples(ArrayMatrix(X), tuple(y.tolist())), classes


class CoreClassifier(ClassifierMixin, Supervised):
    """A classifier whose `_fit` returns one of the core's."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = self._takes_many_classes
        return tags

    def _fit(self, samples: Samples, groups: tuple[Label, ...]) -> Classifier:
        raise NotImplementedError

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the rule to the rows of `X` and their classes `y`, and return the estimator."""
        samples, classes = self._training_data(X, y)
        self._classifier = self._fit(samples, tuple(classes.tolist()))
        self.classes_ = classes
        return self

    def predict(self, X: Any) -> NDArray[Any]:
        """The class of each row of `X`."""
        X = self._checked(X)
        chosen = self._classifier.positions(X)
        return self.classes_[self._class_of_group()[chosen]]

    def decision_function(self, X: Any) -> Floats:
        """Decision scores: how far each class is ahead of its closest competitor.

        The array has a row per sample and a column for each of `classes_`. With two classes there
        is one value per sample, which is positive for the second. They are not probabilities.
        """
        X = self._checked(X)
        leads = self._classifier.margins(X)
        leads = leads[:, np.argsort(self._class_of_group())]
        return leads[:, 1] if len(self.classes_) == 2 else leads

    def _checked(self, X: Any) -> Any:
        check_is_fitted(self, "classes_")
        return validate_data(self, X, accept_sparse="csc", reset=False)

    def _class_of_group(self) -> NDArray[np.intp]:
        """The core may hold the groups in the order of a table, while `classes_` is sorted."""
        return np.array(list(map(self.classes_.tolist().index, self._classifier.groups)))
