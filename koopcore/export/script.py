"""A short Python script that gives the same numbers again. Every value is written by `repr`."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from koopcore.analysis.forecast import forecast
from koopcore.analysis.metastable import metastable
from koopcore.analysis.passage import first_passage
from koopcore.analysis.question import Question
from koopcore.data.preparation import prepare
from koopcore.dynamics.simulation import simulate
from koopcore.errors import InputError
from koopcore.export.change import QUESTIONS, ChangeAsked, model_for
from koopcore.export.derived import Quantity
from koopcore.export.spectra import SetsAsked
from koopcore.fitting.fit import fit
from koopcore.fitting.result import FitResult
from koopcore.io import read
from koopcore.models.catalogue import CATALOGUE, MODELS
from koopcore.models.model import Model

_OPENING = """import sys

import koopcore as kc

if hasattr(sys.stdout, "reconfigure"):  # Output sent to a file on Windows cannot hold Greek.
    sys.stdout.reconfigure(encoding="utf-8")
"""


@dataclass(frozen=True)
class Recipe:
    """How a data set was made. `origin` is a model to simulate, or what `kind` says it is.

    `kind` is "simulate", "example" (a name), "upload" (a file name) or "paste" (the text).
    `arguments` are for `simulate` or `read`, and `preparation` is for `prepare`. If only some
    of a simulated system's variables are kept, they are `seen`.
    """

    kind: str
    origin: Model | str
    arguments: Mapping[str, Any]
    preparation: Mapping[str, Any] = field(default_factory=dict)
    seen: tuple[str, ...] = ()


def script(
    recipe: Recipe,
    results: Mapping[str, FitResult],
    question: Question | None = None,
    sets: SetsAsked | None = None,
    derived: Sequence[Quantity] = (),
    changes: ChangeAsked | None = None,
) -> str:
    """The last fit answers any `question` about the future, and an operator fit gives any `sets`,
    as far as each has an answer. Any `changes` are asked of the data and the model."""
    lines = ["import io"] * (recipe.kind == "paste") + [_OPENING]
    lines += [f"model = {_model(list(results.values())[-1].model)}"]
    if isinstance(recipe.origin, Model):
        lines.append(f"data = {_call(simulate, _model(recipe.origin), recipe.arguments)}")
    else:
        wrapper = {"example": "kc.example_path({!r})", "paste": "io.StringIO({!r})"}
        source = wrapper.get(recipe.kind, "{!r}").format(recipe.origin)
        lines.append(f"data = {_call(read, source, recipe.arguments)}")
    if recipe.seen:
        lines.append(f"data = data.only({', '.join(map(repr, recipe.seen))})")
    if (prepared := _call(prepare, "data", recipe.preparation)) != "kc.prepare(data)":
        lines.append(f"data = {prepared}")
    for label, result in results.items():
        name = "".join(filter(str.isalpha, label.split()[0].lower()))
        options = {key: value for key, value in result.options.items() if value != {}}
        lines += [
            "",
            f"{name} = {_call(fit, 'data, model', options)}",
            f'print({name}, end="\\n\\n")',
        ]
        if sets and result._settings.method.kind:
            with suppress(InputError):
                metastable(result, **vars(sets))
                lines.append(f'print({_call(metastable, name, vars(sets))}, end="\\n\\n")')
        lines += [f"print({name}.derive({each.formula!r}))" for each in derived if each.of(result)]
    for asked, arguments in (changes or {}).items():
        lines.append(_change(asked, arguments, result.model))
    for each, suffix in zip(question.scenarios if question else (), ("", "_b"), strict=False):
        lines += _forecasts(each, name, result, suffix)
    if question and _has_series(question):
        lines[lines.index(_OPENING)] = _OPENING.replace(" as kc\n", " as kc\nimport pandas as pd\n")
    return "\n".join(lines) + "\n"


def _has_series(question: Question) -> bool:
    scenarios = (each.inputs for each in question.scenarios if isinstance(each.inputs, Mapping))
    return any(isinstance(future, pd.Series) for inputs in scenarios for future in inputs.values())


def _change(question: str, arguments: Mapping[str, Any], model: Model) -> str:
    whole = model_for(question, model) == model
    first = "data, model" if whole else "data, model.without('regimes')"
    given = {key: value for key, value in arguments.items() if value != {}}
    return f'\nprint({_call(QUESTIONS[question], first, given)}, end="\\n\\n")'


def _forecasts(question: Question, name: str, result: FitResult, suffix: str) -> Iterator[str]:
    calls: list[tuple[str, Callable[..., Any], dict[str, Any]]] = [
        (f"ahead{suffix}", forecast, {"horizon": question.horizon})
    ]
    if question.level is not None:
        calls.append((f"passage{suffix}", first_passage, {"level": question.level}))
    for target, function, extra in calls:
        with suppress(InputError):
            function(result, **extra, **question.shared)
            yield f"\n{target} = {_call(function, name, extra | question.shared)}\nprint({target})"


def _model(model: Model) -> str:
    plain = model.without()
    plus = [*map(repr, model.additions), *(f"{k}={v!r}" for k, v in model.extras.options.items())]
    return _plain_model(plain) + f".plus({', '.join(plus)})" * bool(plus)


def _plain_model(model: Model) -> str:
    if CATALOGUE.get(model.name) == model:
        return f"kc.{'MODELS' if model.name in MODELS else 'SYSTEMS'}[{model.name!r}]"

    def limits(ends: tuple[float, float]) -> tuple[float | None, ...]:
        return tuple(None if abs(end) == float("inf") else end for end in ends)

    domains = dict(zip(model.variables, map(limits, model.domains), strict=True))
    domain = domains if model.is_system else limits(model.domain)
    bounds = {
        name: limits(ends) for name, ends in model.bounds.items() if limits(ends) != (None, None)
    }
    more = {"correlation": dict(model.correlation), "wrap": model.wrap}
    more["example_x0"] = model.example_x0
    more |= {key: dict(getattr(model, key)) for key in ("inputs", "observe", "initial")}
    given = list(map(repr, (model.drift, model.diffusion, domain, bounds)))
    given += [f"{key}={value!r}" for key, value in more.items() if value]
    return f"kc.Model({', '.join(given)})"


def _literal(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key!r}: {_literal(item)}' for key, item in value.items())}}}"
    if not isinstance(value, pd.Series):
        return repr(value)
    index = repr(value.index.tolist())
    if kind := {"M": "datetime", "m": "timedelta"}.get(value.index.dtype.kind):
        index = f"pd.to_{kind}({value.index.astype(str).tolist()!r})"
    return f"pd.Series({value.tolist()!r}, {index})"


def _call(function: Callable[..., Any], first: str, arguments: Mapping[str, Any]) -> str:
    """Leaves out the arguments that are at their defaults. Options beyond its own are `fit`'s."""
    defaults = {**inspect.signature(fit).parameters, **inspect.signature(function).parameters}
    given = [
        f"{key}={_literal(value)}"
        for key, value in arguments.items()
        if value != defaults[key].default
    ]
    return f"kc.{function.__name__}({', '.join([first, *given])})"
