"""Every setting of the dashboard, and how each is written in a link or a saved result.

A link leaves out the settings that are at their defaults. So the names, the defaults and the
spellings here are a stored format: changing one needs a new FORMAT_VERSION and a migration.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from koopcore.analysis.placing import parse_centres
from koopcore.data.inputs import INTERPOLATIONS
from koopcore.data.sampling import parse_step
from koopcore.dynamics.simulation import SCHEMES
from koopcore.estimation.matching import TRUNCATIONS
from koopcore.estimation.objectives import OBJECTIVES
from koopcore.examples import EXAMPLES
from koopcore.fitting.methods import REFERENCES
from koopcore.io.dates.written import DATE_ORDERS
from koopcore.models.additions import ADDITIONS
from koopcore.models.additions.regimes import MOST_REGIMES
from koopcore.models.catalogue import CATALOGUE
from koopcore.models.formula import MAX_LENGTH
from koopcore.operators.basis import BASES, PLACEMENTS
from koopcore.operators.delays import MAX_DELAYS
from pages.state import caps, kinds, views

CUSTOM, SYSTEM = "custom", "system"
SOURCES = ("simulate", "example", "upload", "paste")
SLIDER_ENDS = (24, 48, 96)
_LONGEST_CENTRES = 8000


@dataclass
class TypedModel:
    """The model, and the formulas of a typed one in one variable."""

    model: str = kinds.choice("ou", [*CATALOGUE, CUSTOM, SYSTEM])
    drift: str = kinds.words("a*x - b*x^3")
    diffusion: str = kinds.words("sigma")
    domain: str = kinds.words()
    positive: tuple[str, ...] = kinds.names()


@dataclass
class TypedSystem:
    """By variable. A correlation goes under a pair, such as "x,v"."""

    variables: str = kinds.words()
    drifts: dict[str, str] = kinds.texts()
    diffusions: dict[str, str] = kinds.texts()
    domains: dict[str, str] = kinds.texts()
    correlations: dict[str, str] = kinds.texts()


@dataclass
class Measurement:
    """Whether each input is "linear" or on "hold"; and a typed model's readings and start."""

    inputs: dict[str, str] = kinds.texts(allowed=INTERPOLATIONS)
    observe: dict[str, str] = kinds.texts()
    initial: dict[str, str] = kinds.texts()


@dataclass
class Allowances:
    """What any model may also allow for. The additions' options serve the simulation too."""

    wraps: dict[str, str] = kinds.texts()
    additions: tuple[str, ...] = kinds.names(allowed=ADDITIONS)
    exposure: float = kinds.number(1.0, 0.01, 1)
    period: str = kinds.words(check=parse_step)
    harmonics: int = kinds.number(1, 1, 6, int)
    count: int = kinds.choice(2, range(2, MOST_REGIMES + 1))
    varying: tuple[str, ...] = kinds.names()


@dataclass
class Source:
    """Where the data is from. `digest` tells which file the settings were made for."""

    source: str = kinds.choice("simulate", SOURCES)
    example: str = kinds.choice("treasury", EXAMPLES)
    digest: str = kinds.words()
    hidden: tuple[str, ...] = kinds.names()


@dataclass
class Simulation:
    """Whatever is empty comes from the model. A typed generator keeps its own formulas."""

    generator: str = kinds.choice("", ["", *CATALOGUE, CUSTOM, SYSTEM])
    generator_formulas: dict[str, str] = kinds.texts(longest=16 * MAX_LENGTH)
    simulated_with: tuple[str, ...] = kinds.names(allowed=ADDITIONS)
    truth: dict[str, float] = kinds.assignments()
    steps: int = kinds.number(8000, 10, caps.SIMULATED_VALUES, int)
    dt: str = kinds.words(check=parse_step)
    paths: int = kinds.number(1, 1, caps.PATHS, int)
    x0: float | None = kinds.number(None)
    origin: dict[str, float] = kinds.assignments()
    drives: dict[str, str] = kinds.texts()
    scheme: str = kinds.choice("auto", SCHEMES)
    noise: float = kinds.number(0.0, 0)
    seed: int = kinds.number(0, 0, 10**9, int)


@dataclass
class Loading:
    """How a file becomes a table. Whatever is empty is detected."""

    sheet: str = kinds.words()
    table: int | None = kinds.number(None, 0, 10**6, int)
    separator: str = kinds.choice("", ["", "comma", "semicolon", "tab", "space", "bar", "none"])
    decimal: str = kinds.choice("", ["", "point", "comma"])
    encoding: str = kinds.words()


@dataclass
class Reading:
    """How a table becomes a series. Whatever is empty is detected."""

    column: tuple[str, ...] = kinds.names()
    columns: dict[str, str] = kinds.texts()
    input_columns: dict[str, str] = kinds.texts()
    time: str = kinds.words()
    path_id: str = kinds.words()
    step: str = kinds.words(check=parse_step)
    time_unit: str = kinds.words()
    date_order: str = kinds.choice("", ["", *DATE_ORDERS])
    direction: str = kinds.choice("", ["", "forward", "backward"])
    missing: str = kinds.words()


@dataclass
class Answers:
    """The reader's doubts that were answered, as digests: a link holds nothing from a file."""

    confirmed: tuple[str, ...] = kinds.names()


@dataclass
class Preparation:
    """The arguments of `prepare`."""

    first: str = kinds.words()
    last: str = kinds.words()
    log: bool = kinds.flag()
    scale: float = kinds.number(1.0)
    shift: float = kinds.number(0.0)
    detrend: bool = kinds.flag()
    season: str = kinds.words(check=parse_step)
    thin: int = kinds.number(1, 1, 10**6, int)
    interpolate: str = kinds.choice("", ["", *INTERPOLATIONS])


@dataclass
class Basis:
    """With no J, it follows N. `auto_basis` says that koopcore chose the family, N and J."""

    auto_basis: bool = kinds.flag()
    basis: str = kinds.choice("rbf", BASES)
    n: int = kinds.number(5, 1, SLIDER_ENDS[-1], int)
    j: int | None = kinds.number(None, 1, SLIDER_ENDS[-1], int)
    width: float = kinds.number(1.0, 0.01, 1e4)
    placement: str = kinds.choice("even", PLACEMENTS)
    centres: str = kinds.words(check=parse_centres, longest=_LONGEST_CENTRES)


@dataclass
class Fitting:
    """The rest of how a fit is made."""

    largest: int = kinds.choice(SLIDER_ENDS[0], SLIDER_ENDS)
    delays: int | None = kinds.number(None, 0, MAX_DELAYS, int)
    method: str = kinds.choice("frobenius", OBJECTIVES)
    truncation: str = kinds.choice("project", TRUNCATIONS)
    lag: int = kinds.number(1, 1, caps.LAG, int)
    debias: bool = kinds.flag()
    reference: str = kinds.choice("quasi", REFERENCES)
    bootstrap: int = kinds.choice(0, (0, 50, 200))
    fixed: dict[str, float] = kinds.assignments()
    start: dict[str, float] = kinds.assignments()
    hand: dict[str, float] = kinds.assignments()


@dataclass
class Options(
    views.Lessons,
    views.ComparePage,
    views.ForecastPage,
    views.ChangePage,
    views.DiscoverPage,
    views.CheckPage,
    views.OperatorPages,
    views.EstimatePages,
    Fitting,
    Basis,
    Preparation,
    Answers,
    Reading,
    Loading,
    Simulation,
    Source,
    Allowances,
    Measurement,
    TypedSystem,
    TypedModel,
):
    """Every group's settings under their own names, as a link has them: the last group's first."""


SPECS = {spec.name: spec.metadata for spec in fields(Options)}
DEFAULTS = Options()


def _names_in(group: type) -> tuple[str, ...]:
    return tuple(each.name for each in fields(group))


TYPED_SYSTEM, MEASUREMENT = _names_in(TypedSystem), _names_in(Measurement)
LOADING, READING, PREPARING = _names_in(Loading), _names_in(Reading), _names_in(Preparation)
BASIS, LESSONS = _names_in(Basis), _names_in(views.Lessons)
SCENARIO_SETTINGS = ("scenario", "versus")
BY_HAND = (
    "fixed",
    "start",
    "hand",
    "picked",
    "horizon",
    "level",
    "forecast_start",
    "series",
    "window",
    "find_break",
)


def encode(options: Options, defaults: bool = False) -> dict[str, str]:
    """The settings as text; those at their defaults only on request."""
    return {
        name: kinds.as_text(value)
        for name, value in vars(options).items()
        if defaults or value != getattr(DEFAULTS, name)
    }


def decode(texts: Mapping[str, Any]) -> tuple[Options, list[str]]:
    """The settings that `texts` spell, and the names of any that had to be left out."""
    options, refused = Options(), []
    for name, text in texts.items():
        try:
            setattr(options, name, SPECS[name]["parse"](kinds.as_text(text)))
        except (KeyError, ValueError, TypeError):
            refused.append(name)
    return options, refused


def reset(options: Options, *names: str) -> None:
    fresh = Options()
    for name in names:
        setattr(options, name, getattr(fresh, name))
