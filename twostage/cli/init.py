"""twostage init"""

import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from twostage.cli import common
from twostage.cli.reading import flags, read_for, reading_options
from twostage.errors import StoreError
from twostage.support.atomic import replace_text

_PACKAGE = Path(__file__).parent.parent
# A wheel carries the examples inside the package; a checkout has them beside it.
_EXAMPLES = next(p for p in (_PACKAGE / "protocols", _PACKAGE.parent / "protocols") if p.is_dir())
_LISTS = ("groups", "covariates", "categories")


def example_protocol(procedure: str) -> str:
    path = _EXAMPLES / f"{procedure}.toml"
    return path.read_text(encoding="utf-8") if path.exists() else ""


@click.command(
    "init",
    epilog=common.examples(
        "init airway --procedure differential --like pilot.csv --labels sheet.csv",
        "init gastric --procedure classify --set error_rates=0.15 --set groups=healthy,cancer",
    ),
)
@common.study_argument
@click.option(
    "--procedure",
    type=click.Choice(sorted(path.stem for path in _EXAMPLES.glob("*.toml"))),
    help="What the study is to show.",
)
@click.option("--protocol", type=click.Path(path_type=Path), help="Start from this file instead.")
@click.option(
    "--like",
    multiple=True,
    type=click.Path(),
    metavar="DATA",
    help="Fit the preprocessing, groups, pairs and batches to these data.",
)
@click.option(
    "--set", "settings", multiple=True, metavar="KEY=VALUE", help="Set a key; KEY= unsets it."
)
@common.kind_options
@common.json_option
@reading_options
def command(
    folder: Path,
    procedure: str | None,
    protocol: Path | None,
    like: tuple[str, ...],
    settings: tuple[str, ...],
    as_json: bool,
    **reading: Any,
) -> None:
    """Start a study folder with a commented protocol to edit."""
    path = folder / "protocol.toml"
    for key in ("values", "floor"):
        if (given := reading.pop(key)) is not None:
            settings = (*settings, f"preprocessing.{key}={given}")
    if (procedure is None) == (protocol is None):
        raise click.UsageError("Give --procedure NAME, or --protocol FILE.")
    if not like and any(reading.values()):
        raise click.UsageError("The flags that say how to read data go with --like DATA.")
    if path.exists() or (folder / "study.json").exists():
        raise StoreError(f"{folder} already holds a study. Edit its protocol, or use a new folder.")
    text, fitted = example_protocol(procedure or ""), list[str]()
    if protocol or like or settings:
        from twostage.store.protocol_file import parse_protocol, read_protocol
        from twostage.store.protocol_text import without_table

        own = _parsed(settings)
        if protocol is not None:
            text = read_protocol(protocol)[1]
        elif like or "preprocessing.values" in own:
            text = without_table(text, "preprocessing")
        if like:
            text, fitted = _fitted(text, like, reading, own)
        text = _with_settings(text, own)
        procedure = parse_protocol(text, path.name).name
    folder.mkdir(parents=True, exist_ok=True)
    replace_text(path, text)
    labels = flags(reading) if like else ["--labels", "SHEET"]
    following = common.command_line("plan", folder, *map(Path, like or ["PILOT"]), *labels)
    if as_json:
        common.print_json(
            {"stage": "designed", "procedure": procedure, "protocol": str(path), "next": following}
        )
        return
    common.say(f"Wrote {path}. Its targets are examples: edit them to suit your study.")
    if fitted:
        common.say("Fitted to the data:")
        for line in fitted:
            common.say(f"  {line}", indent="    ")
        common.say("To change any of these, edit the protocol; --values declares another kind.")
    click.echo(f"\nNext: {following}")


def _parsed(settings: tuple[str, ...]) -> dict[str, Any]:
    """By dotted key: its value, or None to unset it."""
    from twostage.store.protocol_text import parse_value

    found = {}
    for setting in settings:
        key, equals, given = (part.strip() for part in setting.partition("="))
        if not (equals and re.fullmatch(r"(\w+\.)?\w+", key)):
            raise click.BadParameter(f"write KEY=VALUE; got {setting!r}.", param_hint="--set")
        found[key] = parse_value(given) if given else None
        if key in _LISTS and given and not isinstance(found[key], list):
            found[key] = [name.strip() for name in given.split(",")]
    return found


def _with_settings(text: str, own: dict[str, Any]) -> str:
    from twostage.data.preprocessing.pipeline import keys_of_the_kind, switched_off
    from twostage.store.protocol_text import with_key

    for key, value in own.items():
        text = with_key(text, key, value)
    # A step that the kind of values brings is not removed by leaving its key out.
    with suppress(tomllib.TOMLDecodeError):
        for key in keys_of_the_kind(tomllib.loads(text).get("preprocessing", {})):
            if own.get(f"preprocessing.{key}", "") is None:
                text = with_key(text, f"preprocessing.{key}", switched_off(key))
    return text


def _fitted(
    text: str, like: tuple[str, ...], reading: dict[str, Any], own: dict[str, Any]
) -> tuple[str, list[str]]:
    """The protocol with the keys that suit the data, but for the user's `own`; also those lines."""
    from twostage.store.protocol_file import parse_protocol
    from twostage.store.protocol_text import as_line, with_key
    from twostage.support.phrases import display
    from twostage.workflow.suggest_keys import suggest_keys

    steps = {key.partition(".")[2]: own[key] for key in own if key.startswith("preprocessing.")}
    has_steps = bool(tomllib.loads(text).get("preprocessing"))
    # The user's steps may make sense only together with those that will be suggested.
    known = {k: own[k] for k in own if has_steps or "." not in k or k == "preprocessing.values"}
    procedure = parse_protocol(_with_settings(text, known), "protocol.toml")
    samples = read_for(procedure, like, reading)
    with common.telling_what_was_read(samples, as_json=True):
        suggestions = list(suggest_keys(procedure, samples, None if has_steps else steps))
    lines = []
    for key, value, reason, is_sure in suggestions:
        if key not in own:
            text = with_key(text, key, value, display(reason), active=is_sure)
            line = as_line(key.rpartition(".")[2], value, reason)
            lines.append(line if is_sure else f"# {line}")
    if not has_steps and steps.get("values"):
        lines.append(as_line("values", steps["values"], "as declared; the data agree"))
    return text, lines
