"""twostage init"""

import re
import shlex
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
    if (procedure is None) == (protocol is None):
        raise click.UsageError("Give --procedure NAME, or --protocol FILE.")
    if not like and any(reading.values()):
        raise click.UsageError("The flags that say how to read data go with --like DATA.")
    if path.exists() or (folder / "study.json").exists():
        raise StoreError(f"{folder} already holds a study. Edit its protocol, or use a new folder.")
    text, fitted = example_protocol(procedure or ""), list[str]()
    if protocol or like or settings:
        from twostage.store.protocol_file import parse_protocol, read_protocol

        text = _with_settings(read_protocol(protocol)[1] if protocol else text, settings)
        if like:
            own = {setting.partition("=")[0].strip() for setting in settings}
            text, fitted = _fitted(text, like, reading, own, is_example=protocol is None)
            text = _with_settings(text, settings)
        procedure = parse_protocol(text, path.name).name
    folder.mkdir(parents=True, exist_ok=True)
    replace_text(path, text)
    labels = flags(reading) if like else ["--labels", "SHEET"]
    following = shlex.join(["twostage", "plan", str(folder), "PILOT", *labels])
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
    click.echo(f"\nNext: {following}")


def _with_settings(text: str, settings: tuple[str, ...]) -> str:
    from twostage.store.protocol_text import parse_value, with_key

    for setting in settings:
        key, equals, given = (part.strip() for part in setting.partition("="))
        if not (equals and re.fullmatch(r"(\w+\.)?\w+", key)):
            raise click.BadParameter(f"write KEY=VALUE; got {setting!r}.", param_hint="--set")
        value = parse_value(given) if given else None
        if key in ("groups", "covariates") and given and not isinstance(value, list):
            value = [name.strip() for name in given.split(",")]
        text = with_key(text, key, value)
    return text


def _fitted(
    text: str, like: tuple[str, ...], reading: dict[str, Any], own: set[str], *, is_example: bool
) -> tuple[str, list[str]]:
    """The protocol with the keys that suit the data, but for the user's `own`; also those lines."""
    from twostage.data.preprocessing.pipeline import Preprocessing
    from twostage.store.protocol_file import parse_protocol
    from twostage.store.protocol_text import as_line, with_key, without_table
    from twostage.support.phrases import display
    from twostage.workflow.suggest_keys import suggest_keys

    procedure = parse_protocol(text, "protocol.toml")
    samples = read_for(procedure, like, reading)
    with common.telling_what_was_read(samples, as_json=True):
        suggestions = list(suggest_keys(procedure, samples))
    keeps_steps, lines = not is_example and procedure.preprocessing != Preprocessing(), []
    text = text if keeps_steps else without_table(text, "preprocessing")
    for key, value, reason, is_sure in suggestions:
        if key in own or (keeps_steps and key.startswith("preprocessing.")):
            continue
        text = with_key(text, key, value, display(reason), active=is_sure)
        line = as_line(key.rpartition(".")[2], value, reason)
        lines.append(line if is_sure else f"# {line}")
    return text, lines
