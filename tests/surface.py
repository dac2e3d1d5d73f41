"""The public surface as plain values, so that a release's can be kept and compared."""

import inspect
from importlib import import_module

import attrs
import click

import twostage
from tests import studies
from twostage.cli import main

MODULES = ("twostage", "twostage.simulation", "twostage.plots", "twostage.sklearn")


def _parameters(function):
    """Positional ones by their place, and the others by name."""
    found = {}
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        plain = isinstance(p.default, bool | int | float | str | tuple | None)
        default = "required" if p.default is p.empty else repr(p.default) if plain else "optional"
        found[p.name] = default + f" at {place}" * (p.kind is p.POSITIONAL_OR_KEYWORD)
    return found


def _members(value):
    kind = value if isinstance(value, type) else type(value)
    found = {f.name: {} for f in attrs.fields(kind)} if attrs.has(kind) else {}
    for owner in kind.__mro__:
        for name, member in vars(owner).items() if owner.__module__.startswith("twostage") else ():
            found.setdefault(name, _parameters(member) if inspect.isfunction(member) else {})
    return {name: entry for name, entry in found.items() if not name.startswith("_")}


def _describe(value):
    if not isinstance(value, type):
        return _parameters(value) if callable(value) else {}
    if issubclass(value, BaseException):
        return {base.__name__: {} for base in value.__mro__}
    return {"()": _parameters(value), **_members(value)}


def _flags(command):
    found = {name: _flags(sub) for name, sub in getattr(command, "commands", {}).items()}
    for option in command.params:
        choices = option.type.choices if isinstance(option.type, click.Choice) else ()
        found |= {flag: {c: {} for c in choices} for flag in option.opts + option.secondary_opts}
    return found


def surface():
    found = {"commands": _flags(main)}
    for module in map(import_module, (*MODULES, "twostage.report")):
        found[module.__name__] = {n: _describe(getattr(module, n)) for n in module.__all__}
    errors = vars(import_module("twostage.errors")).items()
    found["twostage.errors"] = {n: _describe(v) for n, v in errors if n in twostage.__all__}
    for name in (*studies.NAMES, "differential"):
        study = studies.finalized(name)
        found[name] = {"plan": _members(study.current_plan), "result": _members(study.result)}
    found["differential()"] = _members(twostage.differential(*studies.pilot("differential")))
    return found
