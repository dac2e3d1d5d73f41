"""The key `gene_sets` of whichever procedure has it: where its file is, and a study's own copy."""

from pathlib import Path
from typing import Any, TypeVar

import attrs

from twostage.data.gene_sets.collection import GeneSets, Members
from twostage.procedures.base.procedure import AnyProcedure

ProcedureT = TypeVar("ProcedureT", bound=AnyProcedure)


def gene_sets_of(procedure: AnyProcedure) -> GeneSets | None:
    return getattr(procedure, "gene_sets", None)


def with_sets_from(
    procedure: ProcedureT, *, folder: Path | None = None, copy: Members | None = None
) -> ProcedureT:
    """With its sets' file looked for in `folder`, or with a `copy` in place of that file."""
    if (sets := gene_sets_of(procedure)) is None:
        return procedure
    found = attrs.evolve(sets, folder=folder or sets.folder, held=copy or sets.held)
    keys: dict[str, Any] = {"gene_sets": found}
    return attrs.evolve(procedure, **keys)


def keeping_sets(procedure: ProcedureT, earlier: AnyProcedure) -> ProcedureT:
    """With the `earlier` protocol's sets, if it names the same ones."""
    old, new = gene_sets_of(earlier), gene_sets_of(procedure)
    if old is None or new is None or new is old or new.key != old.key:
        return procedure
    return with_sets_from(procedure, copy=old.members)
