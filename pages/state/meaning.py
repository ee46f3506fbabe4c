"""What the settings mean to the library: a model, and the arguments of its functions."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from koopcore.analysis.placing import parse_centres
from koopcore.data.sampling import parse_step
from koopcore.dynamics.simulation import resolve_scheme
from koopcore.errors import InputError
from koopcore.export.spectra import SetsAsked
from koopcore.models.model import Model
from koopcore.operators.basis import BASES, BasisChoice
from koopcore.studies.truth import true_values
from pages.state import caps
from pages.state.inputs import drives_of
from pages.state.models import generator_of, model_of, plain_model
from pages.state.options import LOADING, SLIDER_ENDS, Options, reset

NO_COLUMN = "(none)"


def own(model: Model, values: Mapping[str, float]) -> dict[str, float]:
    """The values that `model` has a parameter for: editing a formula can leave others behind."""
    return {name: values[name] for name in model.parameters if name in values}


def truth_of(options: Options) -> dict[str, float]:
    model = generator_of(options)
    return dict(model.example) | own(model, options.truth)


def truth_for(model: Model, options: Options) -> dict[str, float] | None:
    """The true values of `model`'s parameters, if it differs from the generator only in
    additions."""
    return true_values(model, generator_of(options), truth_of(options), options.noise) or None


def simulation_arguments(options: Options) -> dict[str, Any]:
    model = generator_of(options)
    arguments = {"params": truth_of(options), "dt": parse_step(options.dt or model.example_dt)}
    arguments |= {
        name: getattr(options, name) for name in ("steps", "seed", "paths", "x0", "scheme", "noise")
    }
    if model.initial:
        arguments["x0"] = None
    elif model.is_system:
        origin = list(origin_of(model, options.origin).values())
        arguments["x0"] = origin if options.origin else None
    if model.inputs:
        arguments["inputs"] = drives_of(options, model, duration_of(options))
    return arguments


def duration_of(options: Options) -> float:
    """Of each simulated path."""
    return options.steps * parse_step(options.dt or generator_of(options).example_dt)


def origin_of(model: Model, chosen: Mapping[str, float]) -> dict[str, float]:
    """Where a simulated system starts."""
    usual = model.rest(model.vector(model.example)).tolist()
    return {name: chosen.get(name, x) for name, x in zip(model.variables, usual, strict=True)}


def loading_arguments(options: Options) -> dict[str, Any]:
    values = {name: getattr(options, name) for name in LOADING}
    return {name: None if value == "" else value for name, value in values.items()}


def reading_arguments(options: Options) -> dict[str, Any]:
    columns = list(options.column)
    arguments: dict[str, Any] = {"column": columns[0] if len(columns) == 1 else columns or None}
    for name in ("time", "path_id", "time_unit", "date_order", "direction"):
        value = getattr(options, name)
        arguments[name] = False if value == NO_COLUMN else value or None
    marks = [mark.strip() for mark in options.missing.split(";") if mark.strip()]
    missing = [] if marks == ["none"] else marks or None
    return arguments | {"dt": options.step or None, "missing": missing}


def digest_of(doubt: str) -> str:
    """How a doubt is named among those that are `confirmed`."""
    return hashlib.sha256(doubt.encode(errors="replace")).hexdigest()[:8]


def preparation_arguments(options: Options) -> dict[str, Any]:
    window = (options.first.strip() or None, options.last.strip() or None)
    return {
        "window": window if any(window) else None,
        "season": parse_step(options.season) if options.season else None,
        "interpolate": options.interpolate or False,
    } | {name: getattr(options, name) for name in ("log", "scale", "shift", "detrend", "thin")}


def common_arguments(options: Options) -> dict[str, Any]:
    """The arguments of `fit` that every method takes."""
    model = model_of(options)
    fixed = own(model, options.fixed)
    start = {name: v for name, v in own(model, options.start).items() if name not in fixed}
    return {"lag": options.lag, "fixed": fixed, "start": start, "debias": options.debias}


def basis_arguments(options: Options) -> dict[str, Any]:
    names = ("basis", "n", "j", "truncation", "width", "placement", "delays")
    arguments = {name: getattr(options, name) for name in names}
    by_hand = {"n": None, "centres": parse_centres(options.centres)} if options.centres else {}
    return arguments | by_hand


def placed_basis(options: Options, centres: str) -> BasisChoice:
    choice = BasisChoice(options.basis, width=options.width, centres=parse_centres(centres))
    if choice.n > SLIDER_ENDS[-1]:
        raise InputError(
            f"That would make {choice.n} functions, and the dashboard takes {SLIDER_ENDS[-1]}. "
            "Remove some first."
        )
    return choice


def sets_asked(options: Options) -> SetsAsked:
    first, _, second = options.between.partition(",")
    return SetsAsked(options.sets or None, (int(first) - 1, int(second) - 1) if first else None)


def settle(options: Options) -> None:
    """Keep N within its family's range and its slider's, and J no larger than N. Centres set N,
    and go if the family has no use for them."""
    try:
        options.n = placed_basis(options, options.centres).n if options.centres else options.n
    except InputError:
        options.centres = ""
    options.n = max(options.n, BASES[options.basis].smallest)
    options.largest = next(end for end in SLIDER_ENDS if end >= max(options.n, options.largest))
    if options.j is not None and options.j >= options.n:
        options.j = None


def drop_conflicts(options: Options) -> list[str]:
    """Reset the settings that are each readable but cannot go together, and name them."""
    dropped = _drop_what_the_model_refuses(options)
    if options.steps * options.paths > caps.SIMULATED_VALUES:
        reset(options, "paths")
        dropped.append("paths")
    if options.n < BASES[options.basis].smallest:
        dropped.append("n")
    if (options.j or 0) > options.n and not options.centres:
        dropped.append("j")
    centres = options.centres
    settle(options)
    return dropped + ["centres"] * (centres != options.centres)


def _drop_what_the_model_refuses(options: Options) -> list[str]:
    try:
        plain_model(options)
    except InputError:
        # A slip in a formula is the visitor's to mend. The page names it, and all else is kept.
        return []
    dropped: list[str] = []
    checks = {
        ("wraps",): lambda: model_of(replace(options, additions=())),
        ("additions",): lambda: model_of(options),
        ("generator", "generator_formulas"): lambda: generator_of(
            replace(options, simulated_with=())
        ),
        ("simulated_with",): lambda: generator_of(options),
        ("scheme",): lambda: resolve_scheme(generator_of(options), options.scheme),
        ("truth",): lambda: _check(generator_of(options), options.truth),
        ("fixed",): lambda: _check(model_of(options), options.fixed),
        ("start",): lambda: _check(model_of(options), options.start),
        ("hand",): lambda: _check(model_of(options), options.hand),
    }
    for names, check in checks.items():
        try:
            check()
        except InputError:
            reset(options, *names)
            dropped.append(names[0])
    return dropped


def _check(model: Model, values: Mapping[str, float]) -> None:
    model.known(own(model, values), "the settings")
