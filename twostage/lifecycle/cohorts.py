"""The record of a study's validations, and of the samples that each one judged."""

import attrs

from twostage.data.ids import match_ids
from twostage.data.samples import Samples
from twostage.lifecycle.fingerprints import Fingerprint, rows_with
from twostage.lifecycle.ledger import ids_of
from twostage.procedures.classification.validation import Validation


@attrs.frozen
class Cohort:
    """One validation. The study keeps enough to recognise its samples, and not their values."""

    validation: Validation
    #: Its step, as a place in the history.
    step: int
    #: How many samples came, with those that were left out.
    received: int
    ids: tuple[str, ...]
    #: Of the preprocessed values of the rule's features, so they lapse if those change.
    fingerprints: tuple[Fingerprint, ...]

    def rows_in(self, prepared: Samples) -> set[int]:
        """The rows that have the id or the values of one of its samples."""
        by_id = match_ids(self.ids, ids_of(prepared))[0].values()
        return {*by_id, *rows_with(self.fingerprints, prepared)}

    def superseded(self) -> "Cohort":
        return attrs.evolve(self, validation=attrs.evolve(self.validation, of_earlier_rule=True))
