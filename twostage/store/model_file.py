"""A model file: one `Model` as plain JSON, with a format number and a checksum.

The names of the stored fields are the format, as in a study folder. A new field needs a default.
"""

import hashlib
import json
from os import PathLike
from pathlib import Path
from typing import Any

import attrs

from twostage.classifiers.model import Model
from twostage.errors import StoreError, TwoStageError
from twostage.store.codec import encode
from twostage.store.manifest import refuse_study_file
from twostage.store.model_checks import check_consistent, decode_strictly
from twostage.support.atomic import replace_text
from twostage.support.textfile import decode_text
from twostage.version import __version__

FORMAT = 1
_KIND = "twostage model"
#: By suffix: the name of what is exported, and what the start of such a file holds.
_EXPORTS = {".json": ("model file", _KIND), ".csv": ("table of coefficients", "(intercept)")}
_EXPORT_AGAIN = "Copy the original again, or write a new one with twostage export."


def save_model(model: Model, path: Path, coefficients: Path | None = None) -> None:
    """Write the model file, and the table of `coefficients` if it has a path."""
    content = {"kind": _KIND, "format": FORMAT, "written_by": __version__}
    content["model"] = encode(_for_sharing(model), lambda _, array: encode(array))
    texts = {_target(path, ".json"): _laid_out(content | {"checksum": checksum(content)}) + "\n"}
    if coefficients is not None:
        texts[_target(coefficients, ".csv")] = model.coefficients().to_csv()
    for target, text in texts.items():
        try:
            replace_text(target, text)
        except OSError as error:
            raise StoreError(
                f"Cannot write {target}: {error.strerror or error}. Correct that, or give another "
                "path."
            ) from error


def load_model(path: str | PathLike[str]) -> Model:
    """Open a model file that `Study.export` or ``twostage export`` wrote.

    The file is plain JSON, and loading it runs no code. A file that is damaged or was edited raises
    a `StoreError`.

    Returns
    -------
    Model
        It has the study's `predict`, `predict_proba`, `predict_scores` and `predict_set`.
    """
    path = Path(path)
    content = _read(path)
    version, stated = content.get("format"), content.pop("checksum", None)
    if type(version) is int and version > FORMAT:
        raise StoreError(
            f"{path} has format {version}, from a newer twostage; this one reads up to {FORMAT}. "
            "Upgrade twostage."
        )
    try:
        if version != FORMAT or stated != checksum(content):
            raise ValueError("its content does not match its checksum")
        model: Model = decode_strictly(Model, content.get("model"), "model")
        check_consistent(model)
    except (ValueError, TwoStageError, RecursionError) as error:
        cause = str(error).removesuffix(".")
        raise StoreError(f"{path} is damaged or was edited: {cause}. {_EXPORT_AGAIN}") from None
    return model


def checksum(content: dict[str, Any]) -> str:
    """Of the values, so that the layout of the text and the order of its keys are free."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _read(path: Path) -> dict[str, Any]:
    if path.is_dir():
        raise StoreError(f"{path} is a folder, not a model file. Study.load opens a study.")
    try:
        content = json.loads(decode_text(path.read_bytes(), path.name))
    except OSError as error:
        raise StoreError(
            f"Cannot read the model file {path}: {error.strerror or error}. Check the path."
        ) from error
    except (ValueError, RecursionError):
        raise StoreError(
            f"{path} is not a model file, or is damaged: it is not complete JSON. {_EXPORT_AGAIN}"
        ) from None
    if not isinstance(content, dict) or content.get("kind") != _KIND:
        raise StoreError(
            f"{path} is not a model file, or is damaged. Give a file that twostage export wrote."
        )
    return content


def _for_sharing(model: Model) -> Model:
    """Without the samples that reading options name, and what was learned of unused features."""
    intake, scorer = model.inputs.intake, model.decision.scorer
    learned, used = intake.learned, slice(None) if scorer.columns is None else scorer.columns
    per_feature = {
        name: values[used]
        for name in ("fill", "deviations", "half_minimum", "gap_shares")
        if (values := getattr(learned, name)) is not None
    }
    kept = learned.input_columns(scorer.columns)
    learned = attrs.evolve(learned, kept=kept, **per_feature)
    reading = {k: v for k, v in intake.reading.items() if k not in ("other_columns", "label_cells")}
    features = {*(intake.features or ()), *reading.get("dropped_features", ())}
    reading |= {k: [n for n in reading[k] if n in features] for k in {"drop", "keep"} & {*reading}}
    inputs = attrs.evolve(
        model.inputs,
        intake=attrs.evolve(intake, learned=learned, reading=reading, cell_sampling=None),
    )
    decision = attrs.evolve(model.decision, scorer=attrs.evolve(scorer, columns=None))
    return attrs.evolve(model, inputs=inputs, decision=decision)


def disclosures(model: Model) -> list[str]:
    """Warnings where prediction needs a number that comes from one pilot sample alone."""
    if model.inputs.intake.learned.half_minimum is None:
        return []
    return [
        "To impute missing values as the study does, the model file holds half of each used "
        "feature's smallest value in the pilot. It does not say which sample had that value, but "
        "someone who has a sample's data could recognise it. If that is not acceptable, plan with "
        'missing = "mean" under [preprocessing].'
    ]


def _target(path: Path, suffix: str) -> Path:
    """A slip must not replace a study's file, or the user's data. An earlier export may go."""
    what, sign = _EXPORTS[suffix]
    if path.suffix.lower() != suffix:
        raise StoreError(f"The name of the {what} must end in {suffix}; got {str(path)!r}.")
    refuse_study_file(path)
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(1 << 16)
        if start and sign.encode() not in start:
            raise StoreError(f"{path} exists, and is no {what}. Give another name, or delete it.")
    return path


def _laid_out(value: Any, indent: str = "") -> str:
    """A line for each field, however long its list. Floats keep all their digits."""
    if not (isinstance(value, dict) and value):
        return json.dumps(value, allow_nan=False)
    inner = indent + "  "
    lines = (f"{inner}{json.dumps(k)}: {_laid_out(v, inner)}" for k, v in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
