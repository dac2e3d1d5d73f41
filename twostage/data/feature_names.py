"""Whether the same feature ids stand for the same features in two tables, judging by their names.

Ids such as ASV1 or a peak's number are given anew by each run of a pipeline.
"""

from collections.abc import Iterable, Sequence

from twostage.errors import DataError
from twostage.support.phrases import count

#: A newer annotation renames some genes. More changes than this share call for a look.
_MOST_RENAMED = 0.1
_FEWEST_TO_REFUSE = 3


def compare_names(
    ids: Sequence[str],
    earlier: Sequence[str],
    later: Sequence[str],
    all_earlier: Iterable[str],
    tables: tuple[str, str],
) -> tuple[list[str], list[str]]:
    """Notices and warnings on the names that two `tables` give these `ids`; "" is no name.

    It is an error if most ids bear a name that the earlier table gave to another feature.
    """
    both = [(i, a, b) for i, a, b in zip(ids, earlier, later, strict=True) if a and b]
    changed = [(i, a, b) for i, a, b in both if a != b and not _parts(a) & _parts(b)]
    if not changed:
        return [], []
    known = {name.casefold() for name in all_earlier}
    moved = [entry for entry in changed if entry[2].casefold() in known]
    feature, before, now = (moved or changed)[0]
    text = (
        f"Of {count(len(both), 'feature')} with the same id in {tables[0]} and {tables[1]}, the "
        f"name differs for {len(changed):,}: {feature!r} is {before!r} in {tables[0]} and {now!r} "
        f"in {tables[1]}."
    )
    remedy = (
        "Process all samples together so that the ids agree, or use a column that means the same "
        "in both, such as the sequence, as the ids of both (--id-column)."
    )
    if len(moved) >= max(_FEWEST_TO_REFUSE, len(both) / 2):
        raise DataError(
            f"{text} The features seem to have been numbered anew, so joining them by id would mix "
            f"different features. {remedy} If the ids are right, remove the column of names."
        )
    if moved or len(changed) > _MOST_RENAMED * len(both):
        return [], [f"{text} They were joined by id. If these are different features: {remedy}"]
    return [f"{text} They were joined by id, and keep their earlier names."], []


def _parts(name: str) -> set[str]:
    """A protein group lists its genes in any order, and may gain or lose one."""
    if "__" in name or name.count(";") > 3:
        # A lineage shares its upper ranks with those of other taxa.
        return {";".join(sorted(name.casefold().replace(" ", "").split(";")))}
    return {part.strip() for part in name.casefold().split(";")} - {""}
