"""twostage export"""

from pathlib import Path

import click

from twostage.cli import common


@click.command(
    "export",
    cls=common.Command,
    epilog=common.examples(
        "export leukemia --output model.json",
        "export leukemia --output model.json --coefficients table.csv",
    ),
)
@common.study_argument
@click.option(
    "--output",
    type=click.Path(path_type=Path),
    default="model.json",
    help="The model file to write. The default is model.json.",
)
@click.option(
    "--coefficients",
    type=click.Path(path_type=Path),
    help="Also write the rule as a CSV table, for use without twostage.",
)
@common.json_option
def command(folder: Path, output: Path, coefficients: Path | None, as_json: bool) -> None:
    """Write a finished study's classifier to a file that can be shared.

    The file holds the coefficients, the preprocessing, the threshold and the calibration, but not
    the study's samples. `predict` takes it in place of the study.
    """
    from twostage.lifecycle.predict import model_of
    from twostage.store.model_file import disclosures, save_model
    from twostage.study import Study, state_of
    from twostage.support.phrases import count, listing

    model = model_of(state_of(Study.load(folder)), "export")
    save_model(model, output, coefficients)
    cautions = [*filter(None, [model.caution]), *disclosures(model)]
    if as_json:
        table = coefficients and str(coefficients)
        common.print_json(
            {"model": str(output), "coefficients": table, "rule": model.rule, "warnings": cautions}
        )
        return
    common.say(
        f"Wrote {output}: the {model.rule} rule for {listing(model.groups)}, which uses "
        f"{count(len(model.decision.scorer.center), 'feature')}."
    )
    if coefficients is not None:
        common.say(f"Wrote {coefficients}. {model.coefficients_in_words()}")
    common.say_all("Warning", cautions)
    common.print_text(f"Next: {common.command_line('predict', output, 'DATA', '--probabilities')}")
