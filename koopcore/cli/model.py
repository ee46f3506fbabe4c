"""The flags that name a model, or type one."""

import argparse
from typing import Any

import koopcore as kc
from koopcore.cli.flags import Flags, add_all, add_repeated, by_name, given
from koopcore.cli.inputs import NO_COLUMN, inputs_given
from koopcore.data.sampling import parse_step
from koopcore.errors import InputError
from koopcore.models.additions import ADDITIONS
from koopcore.models.catalogue import CATALOGUE, as_model
from koopcore.models.model import redeclared
from koopcore.models.typed import interval, names_in, with_wraps

# Their values may start with a minus sign.
SIGNED_FLAGS = ("--drift", "--diffusion", "--domain", "--wrap", "--initial")

_TYPED = {
    "drift": ("[NAME=]FORMULA", "your own drift, in place of --model; repeat for a system"),
    "diffusion": ("[NAME=]FORMULA", "your own diffusion, which may be 0 in a system"),
    "correlation": ("NAME,NAME=VALUE", "of two variables' noises: a number or a parameter"),
    "domain": ("[NAME=]LOW,HIGH", "where a variable lives, such as 0,inf"),
    "bounds": ("NAME=LOW,HIGH", "where a parameter lies"),
    "observe": ("NAME=LAW", "how the state is read, such as cases=poisson(exp(x))"),
    "initial": ("[NAME=]FORMULA", "a variable's start: a number, a parameter or a formula"),
}
_OF_ADDITIONS: Flags = {
    "exposure": (parse_step, "the share of each step that blur averages over (default: 1)"),
    "period": (parse_step, "of the season (default: a year for dates, or else 1)"),
    "harmonics": (int, "of the season (default: 1)"),
    "count": (int, "of the regimes, from 2 to 4 (default: 2)"),
    "varying": (names_in, "the parameters that differ by regime, such as mu,sigma (default: all)"),
}


def add_model_flags(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("model")
    group.add_argument("--model", help=f"{', '.join(CATALOGUE)}; or such as ou+noise")
    for name, (form, meaning) in _TYPED.items():
        add_repeated(group, name, form, meaning)
    add_repeated(group, "wrap", "[NAME=]LOW,HIGH", "the range of an angle, such as -pi,pi")
    add_repeated(group, "hold", "INPUT", "keep an input at each row's value until the next")
    add_repeated(group, "linear", "INPUT", "carry an input along a line between rows (the default)")
    add_repeated(group, "plus", "ADDITION", f"also allow for {', '.join(ADDITIONS)}")
    add_all(group, _OF_ADDITIONS)


def model_of(options: argparse.Namespace) -> kc.Model:
    typed = [name for name in _TYPED if getattr(options, name)]
    if bool(options.model) == bool(options.drift and options.diffusion):
        raise InputError(
            "Give either --model, such as --model ou, or both --drift and --diffusion."
        )
    if options.model and typed:
        raise InputError(f"--{typed[0]} is for a model that you type. Leave out it or --model.")
    model = as_model(options.model) if options.model else _typed(options)
    model = _with_inputs(model, options)
    model = with_wraps(model, by_name(options.wrap, "wrap", _sole_variable(model.variables)))
    additions, more = names_in(" ".join(options.plus)), given(options, _OF_ADDITIONS)
    return model.plus(*additions, **more) if additions or more else model


def _with_inputs(model: kc.Model, options: argparse.Namespace) -> kc.Model:
    """An --input that no formula has stays with the data, to be set against the residuals."""
    named = [name for name, text in inputs_given(options).items() if text != NO_COLUMN]
    kinds = {name: "linear" for name in named if name in model.typed_parameters} | dict(
        model.inputs
    )
    for kind in ("linear", "hold"):
        for name in names_in(" ".join(getattr(options, kind))):
            if name not in (*model.inputs, *model.typed_parameters):
                raise InputError(f"--{kind} {name[:40]} is not a name in the model's formulas.")
            kinds[name] = kind
    return model if kinds == model.inputs else redeclared(model, inputs=kinds)


def _sole_variable(variables: tuple[str, ...]) -> str:
    return variables[0] if len(variables) == 1 else ""


def _typed(options: argparse.Namespace) -> kc.Model:
    drift: Any
    diffusion: Any
    named = any("=" in formula for formula in (*options.drift, *options.diffusion))
    drift, diffusion = (
        by_name(getattr(options, flag), flag, "" if named else "x")
        for flag in ("drift", "diffusion")
    )
    domains = by_name(options.domain, "domain", _sole_variable(tuple(drift)))
    bounds = by_name(options.bounds, "bounds")
    correlations: dict[Any, str] = {
        names_in(pair): value for pair, value in by_name(options.correlation, "correlation").items()
    }
    return kc.Model(
        drift if named else drift["x"],
        diffusion if named else diffusion["x"],
        {name: interval(text, f"domain of {name}") for name, text in domains.items()},
        {name: interval(text, f"bounds of {name}") for name, text in bounds.items()},
        correlation=correlations,
        observe=by_name(options.observe, "observe", "reading"),
        initial=by_name(options.initial, "initial", _sole_variable(tuple(drift))),
    )
