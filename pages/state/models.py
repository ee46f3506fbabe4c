"""From the settings to a model, and from a model back to settings."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from koopcore.data.sampling import parse_step
from koopcore.data.variables import variable_names
from koopcore.errors import InputError
from koopcore.memo import Memo
from koopcore.models.catalogue import CATALOGUE, SYSTEMS
from koopcore.models.description import declaration
from koopcore.models.model import Model, redeclared
from koopcore.models.typed import interval, interval_text, names_in, with_wraps
from pages.state.options import (
    CUSTOM,
    DEFAULTS,
    MEASUREMENT,
    SYSTEM,
    TYPED_SYSTEM,
    Options,
    decode,
    encode,
)

_TYPED = {
    CUSTOM: ("drift", "diffusion", "domain", "positive", *MEASUREMENT),
    SYSTEM: (*TYPED_SYSTEM, "positive", *MEASUREMENT),
}
# A model keeps what it has compiled, so the same settings must give the same object.
_MADE = Memo(128)


def model_of(options: Options) -> Model:
    return _extended(plain_model(options), options.additions, options)


def generator_of(options: Options) -> Model:
    """The model that simulates, which need not be the one that is fitted, nor have its
    additions."""
    return _extended(plain_model(_simulating(options)), options.simulated_with, options)


def _simulating(options: Options) -> Options:
    """Settings whose model is the one that simulates."""
    if not options.generator:
        return options
    return replace(decode(options.generator_formulas)[0], model=options.generator, generator="")


def same_data(options: Options) -> dict[str, Any]:
    """The settings under which the data stays as it is when another model is fitted."""
    if options.source != "simulate" or options.generator:
        return {}
    texts = encode(options)
    formulas = {name: texts[name] for name in _TYPED.get(options.model, ()) if name in texts}
    return {"generator": options.model} | ({"generator_formulas": formulas} if formulas else {})


def plain_model(options: Options) -> Model:
    """Without angles or additions."""
    if options.model in CATALOGUE:
        return _interpolating(CATALOGUE[options.model], options.inputs)
    if options.source == "simulate" and options.generator:
        # A fit takes any name that is an input of the data for that input.
        with suppress(InputError):
            driving = plain_model(_simulating(options)).inputs
            options = replace(options, inputs=dict(driving) | options.inputs)
    key = repr([getattr(options, name) for name in _TYPED[options.model]])
    return _MADE.get(key, lambda: _typed(options))


def _interpolating(model: Model, chosen: Mapping[str, str]) -> Model:
    kinds = {name: chosen.get(name, kind) for name, kind in model.inputs.items()}
    if kinds == model.inputs:
        return model
    return _MADE.get((model, repr(kinds)), lambda: redeclared(model, inputs=kinds))


def has_own_formulas(options: Options, kind: str) -> bool:
    """Whether the visitor has edited this `kind` of typed model, as against a copy or a default."""
    if kind == CUSTOM:
        names, domain = ["drift", "diffusion"], bool(options.domain)
    else:
        names, domain = ["drifts", "diffusions", "correlations"], bool(options.domains)
    copies = (settings_of(declaration(model), typed=True) for model in CATALOGUE.values())
    return domain or not any(
        all(getattr(options, name) == given.get(name) for name in names)
        for given in (vars(DEFAULTS), *copies)
    )


def variables_of(options: Options) -> tuple[str, ...]:
    """Known even while a formula is unfinished."""
    if options.model == SYSTEM:
        return variable_names(names_in(options.variables))
    return CATALOGUE[options.model].variables if options.model in CATALOGUE else ("x",)


def readings_of(options: Options) -> dict[str, str]:
    """The law of each reading, less any that has only a name so far."""
    if options.model in CATALOGUE:
        return dict(CATALOGUE[options.model].observe)
    return {name: law for name, law in options.observe.items() if law}


def readable_of(options: Options) -> tuple[str, ...]:
    """The names that the data's columns take."""
    return tuple(readings_of(options)) or variables_of(options)


def inputs_of(options: Options) -> Mapping[str, str]:
    """There are none while a formula is unfinished."""
    with suppress(InputError):
        return plain_model(options).inputs
    return {}


def is_system(options: Options) -> bool:
    return options.model == SYSTEM or options.model in SYSTEMS


def pair_key(options: Options, pair: tuple[str, str]) -> str:
    """Where a correlation is kept, even if the variables have since changed places."""
    backward = ",".join(reversed(pair))
    return backward if backward in options.correlations else ",".join(pair)


def _typed(options: Options) -> Model:
    measurement: dict[str, Any] = {"inputs": options.inputs, "observe": readings_of(options)}
    measurement["initial"] = _filled(options.initial, variables_of(options))
    if options.model == CUSTOM:
        domain = interval(options.domain, "domain") if options.domain.strip() else None
        model = Model(options.drift, options.diffusion, domain, **measurement)
    else:
        names = variables_of(options)
        domains = _filled(options.domains, names)
        correlations: dict[Any, str] = {
            names_in(pair): text for pair, text in _filled(options.correlations, names).items()
        }
        model = Model(
            {name: options.drifts.get(name, "") for name in names},
            {name: options.diffusions.get(name, "") for name in names},
            {name: interval(text, f"domain of {name}") for name, text in domains.items()},
            correlation=correlations,
            **measurement,
        )
    positive = {p: (0, model.bounds[p][1]) for p in model.parameters if p in options.positive}
    return redeclared(model, bounds=positive) if positive else model


def _filled(texts: Mapping[str, str], variables: tuple[str, ...]) -> dict[str, str]:
    """Less the empty ones, and those left behind by a variable that has gone."""
    return {
        key: text
        for key, text in texts.items()
        if text.strip() and set(names_in(key)) <= set(variables)
    }


def _extended(model: Model, additions: tuple[str, ...], options: Options) -> Model:
    wraps = _filled(options.wraps, model.variables)
    if not (wraps or additions):
        return model
    more: dict[str, Any] = {"exposure": options.exposure} if "blur" in additions else {}
    if "season" in additions:
        more["harmonics"] = options.harmonics
        more["period"] = parse_step(options.period) if options.period else None
    if "regimes" in additions:
        # Editing a formula can leave names behind.
        varying = tuple(name for name in model.parameters if name in options.varying)
        more |= {"count": options.count, "varying": varying or None}
    return _MADE.get(
        (model, repr((wraps, additions, more))),
        lambda: with_wraps(model, wraps).plus(*additions, **more),
    )


def settings_of(declared: Mapping[str, Any], typed: bool = False) -> dict[str, Any]:
    """The settings for a model's `declaration`: by name if it has one, unless it is to be
    `typed`."""
    name = declared["name"].partition("+")[0]
    variables = list(declared["drift"]) if isinstance(declared["drift"], Mapping) else []

    def by_variable(key: str) -> dict[str, str]:
        ends = declared.get(key) or {}
        ends = ends if isinstance(ends, Mapping) else {(variables or ["x"])[0]: ends}
        return {variable: interval_text(each) for variable, each in ends.items()}

    settings = {
        "wraps": by_variable("wrap"),
        "additions": tuple(declared.get("additions", ())),
        "period": str(declared.get("period", "")),
        "count": declared.get("count", DEFAULTS.count),
        "varying": tuple(declared.get("varying", ())),
    } | {key: declared[key] for key in ("exposure", "harmonics") if key in declared}
    settings["inputs"] = dict(declared.get("inputs", {}))
    if name in CATALOGUE and not typed:
        return settings | {"model": name}
    settings |= {key: dict(declared.get(key, {})) for key in ("observe", "initial")}
    settings["positive"] = tuple(p for p, ends in declared["bounds"].items() if ends[0] == 0)
    if not variables:
        formulas = {key: declared[key] for key in ("drift", "diffusion")}
        return settings | formulas | {"model": CUSTOM, "domain": by_variable("domain")["x"]}
    return settings | {
        "model": SYSTEM,
        "variables": ", ".join(variables),
        "drifts": dict(declared["drift"]),
        "diffusions": dict(declared["diffusion"]),
        "domains": by_variable("domain"),
        "correlations": {
            ",".join(sorted(pair, key=variables.index)): formula
            for *pair, formula in declared.get("correlation", ())
        },
    }
