"""Parts of taking data in, each by itself."""

from twostage.data.convert.from_arrays import with_terms
from twostage.data.preprocessing.pipeline import Preprocessing
from twostage.data.preprocessing.plausibility import inspect
from twostage.data.samples import pick_groups
from twostage.estimators.summary import summarize


def summarize_data(X, y=None, groups=None, **terms):
    samples, declared = with_terms(X, y, **terms)
    return summarize(*pick_groups(samples, groups), declared)


def value_warnings(samples, steps=None):
    return inspect(samples, steps or Preprocessing())[0]
