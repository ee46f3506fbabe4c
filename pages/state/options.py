"""Every setting of the dashboard, and how each is written in a link or a saved result.

A link leaves out the settings that are at their defaults. So the names, the defaults and the
spellings here are a stored format: changing one needs a new FORMAT_VERSION and a migration.
"""

import json
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from koopcore.analysis.metastable import MAX_SETS
from koopcore.analysis.placing import parse_centres
from koopcore.data.inputs import INTERPOLATIONS
from koopcore.data.sampling import parse_step
from koopcore.dynamics.simulation import SCHEMES
from koopcore.estimation.matching import TRUNCATIONS
from koopcore.estimation.objectives import OBJECTIVES
from koopcore.examples import EXAMPLES
from koopcore.fitting.methods import REFERENCES, methods
from koopcore.io.dates.written import DATE_ORDERS
from koopcore.models.additions import ADDITIONS
from koopcore.models.additions.regimes import MOST_REGIMES
from koopcore.models.catalogue import CATALOGUE
from koopcore.models.formula import MAX_LENGTH
from koopcore.operators.basis import BASES, PLACEMENTS
from koopcore.operators.delays import MAX_DELAYS
from koopcore.studies import lessons, paper
from pages.state import caps

CUSTOM, SYSTEM = "custom", "system"
SOURCES = ("simulate", "example", "upload", "paste")
SLIDER_ENDS = (24, 48, 96)
_LONGEST_CENTRES = 8000


def _field(default: Any, parse: Callable[[str], Any], **metadata: Any) -> Any:
    """An empty text stands for None wherever that is the default."""

    def read(text: str) -> Any:
        return None if default is None and text == "" else parse(text)

    metadata["parse"] = read
    if isinstance(default, dict):
        return field(default_factory=dict, metadata=metadata)
    return field(default=default, metadata=metadata)


def _choice(default: Any, choices: Iterable[Any]) -> Any:
    by_text = {_text(choice): choice for choice in choices}
    return _field(default, by_text.__getitem__, choices=list(by_text.values()))


def _flag() -> Any:
    return _choice(False, (False, True))


def _number(default: Any, low: float = -1e300, high: float = 1e300, kind: type = float) -> Any:
    def parse(text: str) -> Any:
        if not low <= (value := kind(text)) <= high:
            raise ValueError
        return value

    return _field(default, parse, limits=(kind(low), kind(high)))


def _words(
    default: str = "", check: Callable[[str], object] = str, longest: int = MAX_LENGTH
) -> Any:
    def parse(text: str) -> str:
        if len(text) > longest:
            raise ValueError
        if text:
            check(text)
        return text

    return _field(default, parse)


def _names(default: tuple[str, ...] = (), allowed: Collection[str] = ()) -> Any:
    # `allowed` may be a registry that grows after this module is imported.

    def parse(text: str) -> tuple[str, ...]:
        names = json.loads(text) if text.count("[") < 100 else None
        if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
            raise ValueError
        if allowed and set(names) - set(allowed):
            raise ValueError
        return tuple(dict.fromkeys(names))

    return _field(default, parse, choices=list(allowed))


def _assignments() -> Any:
    def parse(text: str) -> dict[str, float]:
        pairs = (item.split(":") for item in text.split(",") if text)
        values = {name: float(value) for name, value in pairs}
        if not all(map(math.isfinite, values.values())):
            raise ValueError
        return values

    return _field({}, parse)


def _texts(longest: int = MAX_LENGTH, allowed: Collection[str] = ()) -> Any:
    """A text for each variable, pair of variables, or setting."""

    def parse(text: str) -> dict[str, str]:
        texts = json.loads(text or "{}") if text.count("[") + text.count("{") < 100 else None
        if not isinstance(texts, dict) or not all(
            isinstance(each, str) and len(each) <= longest for each in texts.values()
        ):
            raise ValueError
        if allowed and set(texts.values()) - set(allowed):
            raise ValueError
        return texts

    return _field({}, parse)


def _text(value: Any) -> str:
    if isinstance(value, dict) and any(isinstance(each, str) for each in value.values()):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, dict):
        return ",".join(f"{name}:{float(number)!r}" for name, number in value.items())
    if isinstance(value, tuple | list):
        return json.dumps(value, ensure_ascii=False)
    return "" if value is None else str(int(value) if isinstance(value, bool) else value)


@dataclass
class Options:
    # The model. The last four apply to a typed one.
    model: str = _choice("ou", [*CATALOGUE, CUSTOM, SYSTEM])
    drift: str = _words("a*x - b*x^3")
    diffusion: str = _words("sigma")
    domain: str = _words()
    positive: tuple[str, ...] = _names()

    # A typed system, by variable. A correlation goes under a pair, such as "x,v".
    variables: str = _words()
    drifts: dict[str, str] = _texts()
    diffusions: dict[str, str] = _texts()
    domains: dict[str, str] = _texts()
    correlations: dict[str, str] = _texts()

    # Whether each input is "linear" or on "hold"; and a typed model's readings and start.
    inputs: dict[str, str] = _texts(allowed=INTERPOLATIONS)
    observe: dict[str, str] = _texts()
    initial: dict[str, str] = _texts()

    # What any model may also allow for. The additions' options serve the simulation too.
    wraps: dict[str, str] = _texts()
    additions: tuple[str, ...] = _names(allowed=ADDITIONS)
    exposure: float = _number(1.0, 0.01, 1)
    period: str = _words(check=parse_step)
    harmonics: int = _number(1, 1, 6, int)
    count: int = _choice(2, range(2, MOST_REGIMES + 1))
    varying: tuple[str, ...] = _names()

    # The data. `digest` tells which file the settings were made for.
    source: str = _choice("simulate", SOURCES)
    example: str = _choice("treasury", EXAMPLES)
    digest: str = _words()
    hidden: tuple[str, ...] = _names()

    # Simulation. Whatever is empty comes from the model. A typed generator keeps its own formulas.
    generator: str = _choice("", ["", *CATALOGUE, CUSTOM, SYSTEM])
    generator_formulas: dict[str, str] = _texts(longest=16 * MAX_LENGTH)
    simulated_with: tuple[str, ...] = _names(allowed=ADDITIONS)
    truth: dict[str, float] = _assignments()
    steps: int = _number(8000, 10, caps.SIMULATED_VALUES, int)
    dt: str = _words(check=parse_step)
    paths: int = _number(1, 1, caps.PATHS, int)
    x0: float | None = _number(None)
    origin: dict[str, float] = _assignments()
    drives: dict[str, str] = _texts()
    scheme: str = _choice("auto", SCHEMES)
    noise: float = _number(0.0, 0)
    seed: int = _number(0, 0, 10**9, int)

    # Reading. Whatever is empty is detected.
    sheet: str = _words()
    table: int | None = _number(None, 0, 10**6, int)
    separator: str = _choice("", ["", "comma", "semicolon", "tab", "space", "bar", "none"])
    decimal: str = _choice("", ["", "point", "comma"])
    encoding: str = _words()
    column: tuple[str, ...] = _names()
    columns: dict[str, str] = _texts()
    input_columns: dict[str, str] = _texts()
    time: str = _words()
    path_id: str = _words()
    step: str = _words(check=parse_step)
    time_unit: str = _words()
    date_order: str = _choice("", ["", *DATE_ORDERS])
    direction: str = _choice("", ["", "forward", "backward"])
    missing: str = _words()
    # The reader's doubts that were answered, as digests, since a link holds nothing from a file.
    confirmed: tuple[str, ...] = _names()

    # Preparation.
    first: str = _words()
    last: str = _words()
    log: bool = _flag()
    scale: float = _number(1.0)
    shift: float = _number(0.0)
    detrend: bool = _flag()
    season: str = _words(check=parse_step)
    thin: int = _number(1, 1, 10**6, int)
    interpolate: str = _choice("", ["", *INTERPOLATIONS])

    # The fit. With no J, it follows N. `auto_basis` says that koopcore chose the next three.
    auto_basis: bool = _flag()
    basis: str = _choice("rbf", BASES)
    n: int = _number(5, 1, SLIDER_ENDS[-1], int)
    j: int | None = _number(None, 1, SLIDER_ENDS[-1], int)
    largest: int = _choice(SLIDER_ENDS[0], SLIDER_ENDS)
    width: float = _number(1.0, 0.01, 1e4)
    placement: str = _choice("even", PLACEMENTS)
    centres: str = _words(check=parse_centres, longest=_LONGEST_CENTRES)
    delays: int | None = _number(None, 0, MAX_DELAYS, int)
    method: str = _choice("frobenius", OBJECTIVES)
    truncation: str = _choice("project", TRUNCATIONS)
    lag: int = _number(1, 1, caps.LAG, int)
    debias: bool = _flag()
    reference: str = _choice("quasi", REFERENCES)
    bootstrap: int = _choice(0, (0, 50, 200))
    fixed: dict[str, float] = _assignments()
    start: dict[str, float] = _assignments()
    hand: dict[str, float] = _assignments()

    # What each page shows.
    move_truth: bool = _flag()
    derived: str = _words()
    fit_view: str = _choice("pooled", ("pooled", "each"))
    series: int | None = _number(None, 0, caps.PATHS, int)
    parameter: str = _words()
    variable: str = _words()
    axes: str = _words()
    basis_view: str = _choice("functions", ("functions", "score", "against-n", "map"))
    map_colour: str = _choice("estimate", ("estimate", "score"))
    landscape_view: str = _choice("contours", ("contours", "surface", "profile"))
    mapped: str = _choice("operator", ("operator", "reference"))
    second: str = _words()
    profile: bool = _flag()
    widen: int = _choice(1, (1, 2, 4, 8, 16, 32))
    matrices: str = _choice("rates", ("rates", "koopman"))
    picked: dict[str, float] = _assignments()
    spectrum_view: str = _choice("modes", ("modes", "timescales", "markov", "sets"))
    sets: int = _choice(0, (0, *range(2, MAX_SETS + 1)))
    between: str = _choice(
        "", ["", *(f"{i},{k}" for k in range(2, MAX_SETS + 1) for i in range(1, k))]
    )
    plane: bool = _flag()
    mode: int = _number(1, 1, 9, int)
    check_view: str = _choice("residuals", ("residuals", "shape", "paths", "ranking"))
    checked: str = _choice("reference", ("reference", "operator"))
    replay: int = _number(0, 0, 10**9, int)
    change_view: str = _choice("", ("", "windows", "regimes"))
    window: float | None = _number(None, 1e-300)
    find_break: bool = _flag()
    forecast_view: str = _choice("fan", ("fan", "passage", "backtest"))
    horizon: float | None = _number(None)
    level: float | None = _number(None)
    forecast_start: float | None = _number(None)
    noise_only: bool = _flag()
    scenario: dict[str, str] = _texts()
    versus: dict[str, str] = _texts()
    compare_view: str = _choice("", ("", "pile", "convergence", "methods", "paper"))
    rivals: tuple[str, ...] = _names(("quasi", "euler"), methods())
    draws: int = _number(30, 0, caps.DRAWS, int)
    draw_steps: int = _number(1000, 100, caps.DRAW_STEPS, int)
    against: str = _choice("steps", ("steps", "dt"))
    experiment: str = _choice("table1", ("table1", "convergence", "maps", "basis"))
    size: str = _choice("quick", paper.SIZES)
    map_basis: str = _choice("chebyshev", paper.MAP_FINDINGS)

    # The search for a model: its library, its additions, a season's period, and its time.
    terms: str = _words()
    tried: tuple[str, ...] = _names(
        ("noise", "blur", "memory", "volatility", "jumps", "season"), ADDITIONS
    )
    cycle: str = _words(check=parse_step)
    seconds: int | None = _number(None, 1, caps.SEARCH_SECONDS, int)

    # The lessons. They come last: see LESSONS.
    lesson: int = _choice(1, range(1, 13))
    lesson_seed: int = _number(0, 0, 10**9, int)
    cloud_start: float = _number(lessons.CLOUD_START, -1.5, 1.5)
    cloud_paths: int = _choice(lessons.CLOUD_PATHS, (5, 20, 50, 200, 400))
    matrix_steps: int = _choice(lessons.BOUNDED_STEPS, (50, 200, 1000, 8000, 32_000))
    matrix_n: int = _number(lessons.BOUNDED_N, 3, 8, int)
    theta1: float = _number(lessons.FIRST_GUESS["theta1"], 0.1, 3)
    theta2: float = _number(lessons.FIRST_GUESS["theta2"], 0.1, 3)
    well_sigma: float = _number(lessons.WELL["sigma"], 0.5, 1.5)
    well_j: int = _number(lessons.WELL_J, 1, 5, int)
    sizes_steps: int = _choice(lessons.SIZES_STEPS, (500, 1000, 4000))
    coarse_dt: float = _choice(lessons.COARSE_STEP, (0.05, 0.1, 0.25, 0.5, 1.0))
    short_time: int = _choice(lessons.SHORT_RECORD, (5, 10, 20, 50, 200))
    cycle_sigma: float = _number(lessons.CYCLE["sigma"], 0.2, 0.9)
    blur: float = _choice(lessons.NOISE, (0.0, 0.1, 0.2, 0.3, 0.5))
    quintic_dt: float = _choice(lessons.QUINTIC_STEP, (0.02, 0.05, 0.1, 0.2, 0.4))
    score_steps: int = _choice(lessons.SCORE_STEPS, (250, 500, 2000, 8000, 32_000))
    cycle_delays: int = _number(lessons.SWING_DELAYS, 0, 3, int)
    fold_pull: float = _choice(lessons.FOLD_PULL, (0.25, 0.4, 0.6, 1.0))


SPECS = {spec.name: spec.metadata for spec in fields(Options)}
DEFAULTS = Options()

READING = (
    "column",
    "columns",
    "input_columns",
    "time",
    "path_id",
    "step",
    "time_unit",
    "date_order",
    "direction",
    "missing",
)
LOADING = ("sheet", "table", "separator", "decimal", "encoding")
PREPARING = ("first", "last", "log", "scale", "shift", "detrend", "season", "thin", "interpolate")
TYPED_SYSTEM = ("variables", "drifts", "diffusions", "domains", "correlations")
MEASUREMENT = ("inputs", "observe", "initial")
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
LESSONS = tuple(SPECS)[list(SPECS).index("lesson") :]
BASIS = ("auto_basis", "basis", "n", "j", "width", "placement", "centres")


def encode(options: Options, defaults: bool = False) -> dict[str, str]:
    """The settings as text; those at their defaults only on request."""
    return {
        name: _text(value)
        for name, value in vars(options).items()
        if defaults or value != getattr(DEFAULTS, name)
    }


def decode(texts: Mapping[str, Any]) -> tuple[Options, list[str]]:
    """The settings that `texts` spell, and the names of any that had to be left out."""
    options, refused = Options(), []
    for name, text in texts.items():
        try:
            setattr(options, name, SPECS[name]["parse"](_text(text)))
        except (KeyError, ValueError, TypeError):
            refused.append(name)
    return options, refused


def reset(options: Options, *names: str) -> None:
    fresh = Options()
    for name in names:
        setattr(options, name, getattr(fresh, name))
