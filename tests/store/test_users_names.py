"""The names of groups, contrasts and columns are the user's, whatever our keys are called."""

import csv
import io
import shlex
from pathlib import Path

import attrs
import numpy as np
import pytest

import twostage as ts
from tests import studies
from tests.commands import run, write_data, write_sheet
from twostage.data.samples import GROUP, PART, READ, RESPONSE, STAGE
from twostage.procedures.base.procedure import OPTIONAL_KEYS
from twostage.procedures.registry import PROCEDURES
from twostage.store.protocol_file import differences, parse_protocol, protocol_text, read_protocol

pytestmark = [
    pytest.mark.usefixtures("in_tmp_path"),
    pytest.mark.filterwarnings("ignore::twostage.TwoStageWarning"),
]

CLASSES = [*PROCEDURES.values(), ts.Preprocessing]
KEYS = sorted({"format", "procedure"}.union(*map(attrs.fields_dict, CLASSES)))
AWKWARD = ["wt.1", "wild type", 'a "b"', "it's", "a\\b", "x  # y", "[z]", "a=b", "é/µ", "a,b"]
#: The titles of the columns that a study adds to the samples' annotations.
INTERNAL = [GROUP, RESPONSE, STAGE, PART, READ]
NAMES = KEYS + AWKWARD + INTERNAL
DIFFERENTIAL = 'procedure = "differential"\nmin_difference = 8\n'


def noise(n):
    return np.random.default_rng(n).normal(size=(n, 30))


def in_lots(names, size=8):
    """Lots of nearly equal size."""
    n_lots = -(-len(names) // size)
    return [names[start::n_lots] for start in range(n_lots)]


def named_study(names):
    """Each name is a group, a contrast and a column. Gives the keys and two stages of data."""
    keys = {
        "allocation": dict.fromkeys(names, 1),
        "contrasts": {name: {name: 1, names[i - 1]: -1} for i, name in enumerate(names)},
        "batch": names[0],
        "covariates": names[1:],
    }
    n, rng = 8 * len(names), np.random.default_rng(0)
    columns = {name: rng.normal(size=n).round(3) for name in names[1:]}
    columns[names[0]] = np.repeat(list("pqrs"), n // 4)
    return keys, noise(n), np.array(names * 8), columns


def check_finished(folder, names):
    study = ts.Study.load(folder)
    assert study.result.sizes == dict.fromkeys(names, 8)
    assert list(study.result.comparisons) == names
    assert (study.procedure.batch, *study.procedure.covariates) == tuple(names)
    tables = (path.read_text(encoding="utf-8") for path in Path(folder).glob("features-*.csv"))
    assert len(set(tables)) == len(names)


@pytest.mark.parametrize("names", in_lots(NAMES), ids=lambda names: names[0])
def test_any_name_saves_loads_and_finishes_in_python(names):
    keys, X, y, columns = named_study(names)
    ts.Study(ts.Differential(min_difference=8, **keys)).save("s")
    for step, rows in (("plan", slice(len(y) // 2)), ("finalize", slice(len(y) // 2, None))):
        study = ts.Study.load("s")
        getattr(study, step)(X[rows], y[rows], annotations={t: c[rows] for t, c in columns.items()})
        study.save("s")
    check_finished("s", names)


@pytest.mark.parametrize("names", in_lots(NAMES), ids=lambda names: names[0])
def test_any_name_saves_loads_and_finishes_through_the_commands(names):
    _, X, y, columns = named_study(names)
    half, sheet = len(y) // 2, write_sheet(**columns, arm=y)
    quoted = ['"' + name.replace("\\", "\\\\").replace('"', '\\"') + '"' for name in names]
    settings = [f"batch={quoted[0]}", f"covariates=[{','.join(quoted[1:])}]"]
    for i, name in enumerate(quoted):
        settings += [f"allocation.{name}=1", f"contrasts.{name}={{{name}=1,{quoted[i - 1]}=-1}}"]
    Path("p.toml").write_text(DIFFERENTIAL)
    run("init s --protocol p.toml " + shlex.join(f"--set={setting}" for setting in settings))
    run(f"plan s {write_data('pilot.csv', X[:half])} {sheet} --label-column arm")
    run(f"finalize s {write_data('more.csv', X[half:], half)} {sheet}")
    assert run("status s --json")["stage"] == "finalized"
    check_finished("s", names)


def test_any_name_is_read_back_from_every_table_of_every_procedure():
    table, tried = dict.fromkeys([*NAMES, "two\nlines", "\r\x7f\0", "\ufeff\xa0"], 0.25), set()
    whole = dict.fromkeys(table, 12)
    for procedure in [*studies.designs(sizing="calibrated").values()]:
        for field in attrs.fields(type(procedure)):
            is_taken = field.name not in OPTIONAL_KEYS or field.name in procedure.honours
            if "Mapping" in str(field.type) and is_taken:
                named = attrs.evolve(
                    procedure, **{field.name: whole if field.name == "available" else table}
                )
                ts.Study(named).save(folder := f"{procedure.name}-{field.name}")
                assert ts.Study.load(folder).procedure == named
                tried.add(field.name)
    assert tried >= {"allocation", "available", "error_rates", "sigma_lower", "weights"}


@pytest.mark.parametrize("title", INTERNAL)
def test_a_column_titled_like_an_internal_one_is_like_any_other(title):
    X, y, values = noise(16), list("ab") * 8, [1, 1, 2, 2] * 4
    X += 3 * np.array(values)[:, None]
    data, plans = write_data("pilot.csv", X), []
    for number, name in enumerate([title, "plain"]):
        for key in ("", "batch"):
            keys = {key: name} if key else {}
            study = ts.Study(ts.Differential(min_difference=1, **keys))
            study.save(folder := f"s{number}{key}")
            sheet = write_sheet(**{name: values}, arm=y)
            run(f"plan {folder} {data} {sheet} --label-column arm")
            run(f"layout {folder} --batch-size 8 --seed 1")
            plans += [
                study.plan(X, y, annotations={name: values}),
                ts.Study.load(folder).current_plan,
            ]
    found = [(plan.total, round(plan.expected_power, 6)) for plan in plans]
    assert found[:4] == found[4:] and found[0] != found[2]


def test_a_group_called_subject():
    Path("p.toml").write_text(DIFFERENTIAL + "allocation = { subject = 1, control = 2 }")
    X, sheet = noise(36), write_sheet(group=["subject", "control"] * 18)
    run(f"plan s {write_data('pilot.csv', X[:12])} --protocol p.toml {sheet}")
    run(f"plan s pilot.csv {sheet} --replan")
    result = run(f"finalize s {write_data('more.csv', X[12:], 12)} {sheet} --json")
    assert result["sizes"] == {"control": 18, "subject": 18}


def test_a_contrast_called_trend():
    Path("p.toml").write_text(DIFFERENTIAL + '[contrasts]\ntrend = "c - a"')
    sheet = write_sheet(group=list("abc") * 4)
    output = run(f"plan s {write_data('pilot.csv', noise(12))} --protocol p.toml {sheet}")
    assert "Move it" not in output
    assert ts.Study.load("s").procedure.contrasts == {"trend": "c - a"}


def test_a_group_called_alpha_beside_the_key_alpha():
    rates = {"alpha": 0.1, "gamma": 0.2}
    study = ts.Study(ts.SelectThenClassify(min_effect_size=1.3, alpha=0.02, error_rates=rates))
    X, y = studies.pilot("")
    study.plan(X, np.where(y == "a", "alpha", "gamma"))
    study.save("s")
    assert ts.Study.load("s").procedure == study.procedure


def planning(text, status, labels="abc"):
    Path("p.toml").write_text(text)
    data, sheet = write_data("pilot.csv", noise(18)), write_sheet(group=list(labels) * 6)
    return " ".join(run(f"plan s {data} --protocol p.toml {sheet}", status).split())


ALLOCATION = "[allocation]\na = 1\nb = 1\nc = 1\n"
CONTRASTS = '[contrasts]\nup = "b - a"\n'


@pytest.mark.parametrize(
    ("text", "key"),
    [
        *((DIFFERENTIAL + ALLOCATION + line, line.split()[0]) for line in (
            "power = 0.9", "stages = 30", "format = 1", 'batch = "run"', "dropout = 0",
            "trend = false", 'groups = ["a", "b"]',
        )),
        *((DIFFERENTIAL + CONTRASTS + line, line.split()[0]) for line in (
            "fdr = 0.1", 'batch = "run"', 'variances = "pooled"', "allocation = { a = 1, b = 2 }",
        )),
        (DIFFERENTIAL + 'groups = ["a", "b"]\n' + ALLOCATION + "power = 0.9", "power"),
        (DIFFERENTIAL + "power = 0.8\n" + ALLOCATION + "power = 0.9", "power"),
        (DIFFERENTIAL + "[preprocessing]\nfdr = 0.1\npower = 0.9", ""),
        ('procedure = "differential"\n' + ALLOCATION + "min_difference = 2", "min_difference"),
        (ALLOCATION + DIFFERENTIAL, "procedure"),
        ('procedure = "classify"\nmin_squared_distance = 5\n[error_rates]\na = 0.1\nb = 0.1\n'
         "dropout = 0.1", "dropout"),
    ],
)  # fmt: skip
def test_a_key_below_a_table_is_refused_with_the_remedy(text, key):
    output = planning(text, 1)
    assert f"{key} is meant as a key" in output and "Move it above" in output
    assert not Path("s").exists()


def test_a_preprocessing_step_below_another_table_is_refused():
    assert "move it to [preprocessing]" in planning(DIFFERENTIAL + ALLOCATION + "min_mean = 1", 1)


@pytest.mark.parametrize(
    "text",
    [
        DIFFERENTIAL + "fdr = 7\n[allocation]\nstages = 2\nb = 1",
        DIFFERENTIAL + '[contrasts]\ntrend = "b - typo"',
    ],
)
def test_another_mistake_is_not_blamed_on_a_name(text):
    assert "Move it" not in planning(text, 1, ["stages", "b", "c"])


def test_a_group_that_is_left_out_may_stay_in_a_table():
    text = DIFFERENTIAL + 'groups = ["a", "b"]\n[allocation]\na = 1\nb = 1\npower = 1'
    assert "Move it" not in planning(text, 0, ["a", "b", "power"])


@pytest.mark.parametrize(
    ("table", "is_in_doubt"),
    [
        (ALLOCATION + "stages = 3", True),
        ("allocation = { a = 1, stages = 3 }", False),
        ('groups = ["a", "stages"]\n[allocation]\na = 1\nstages = 3', False),
        ("[allocation]\nsubject = 1\ncontrol = 2", False),
    ],
)
def test_without_data_a_line_that_could_be_either_is_pointed_out(table, is_in_doubt):
    Path("p.toml").write_text(DIFFERENTIAL + table)
    assert ("is read as the name of a group" in run("init s --protocol p.toml")) == is_in_doubt


def test_an_unquoted_dot_is_explained():
    with pytest.raises(ts.ProtocolError, match=r'quotes if it has a dot: "wt\.1"'):
        parse_protocol(DIFFERENTIAL + "allocation = { wt.1 = 2, ko = 1 }", "p.toml")


def test_an_edit_is_seen_where_names_with_dots_could_hide_it():
    before, after = (
        ts.Differential(min_difference=1, contrasts={"x": {"a.b": w, "c": -1}, "x.a": {"b": 1}})
        for w in (1, 2)
    )
    assert differences(before, after) == ['contrasts.x."a.b" was 1.0 and is 2.0']
    assert parse_protocol(protocol_text(before), "p.toml") == before


def test_set_takes_names_as_they_are_typed():
    settings = ["allocation.wt.1=2", "allocation.wild type=1", "batch=2024", 'covariates="a,b"']
    settings += ["contrasts.trend=wt.1 - wild type", "groups=wt.1,wild type"]
    run("init s --procedure differential " + shlex.join(f"--set={each}" for each in settings))
    found = read_protocol(Path("s/protocol.toml"))[0]
    assert found.allocation == {"wt.1": 2, "wild type": 1}
    assert (found.batch, found.covariates, found.groups) == ("2024", ("a,b",), (*found.allocation,))
    assert (found.contrasts, found.trend) == ({"trend": "wt.1 - wild type"}, True)


def test_exports_keep_a_group_apart_from_a_column_of_the_same_name():
    study = ts.Study(ts.MeanTest(min_squared_distance=5))
    table = study.plan(noise(12), ["change", "change (2)"] * 6).sensitivity_table()
    titles = ["min_squared_distance", "change", "change (3)", "change (2)"]
    assert csv.DictReader(io.StringIO(table.to_csv())).fieldnames == titles
    assert list(table.to_frame()) == titles
