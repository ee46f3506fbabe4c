"""The settings that belong to one page or another. They are part of `Options`."""

from dataclasses import dataclass

from koopcore.analysis.metastable import MAX_SETS
from koopcore.data.sampling import parse_step
from koopcore.fitting.methods import methods
from koopcore.models.additions import ADDITIONS
from koopcore.studies import lessons, paper
from pages.state import caps, kinds


@dataclass
class EstimatePages:
    """What Fit and Data show, and the choices that several pages share."""

    move_truth: bool = kinds.flag()
    derived: str = kinds.words()
    fit_view: str = kinds.choice("pooled", ("pooled", "each"))
    series: int | None = kinds.number(None, 0, caps.PATHS, int)
    parameter: str = kinds.words()
    variable: str = kinds.words()
    axes: str = kinds.words()


@dataclass
class OperatorPages:
    """What Basis, Landscape and Spectrum show."""

    basis_view: str = kinds.choice("functions", ("functions", "score", "against-n", "map"))
    map_colour: str = kinds.choice("estimate", ("estimate", "score"))
    landscape_view: str = kinds.choice("contours", ("contours", "surface", "profile"))
    mapped: str = kinds.choice("operator", ("operator", "reference"))
    second: str = kinds.words()
    profile: bool = kinds.flag()
    widen: int = kinds.choice(1, (1, 2, 4, 8, 16, 32))
    matrices: str = kinds.choice("rates", ("rates", "koopman"))
    picked: dict[str, float] = kinds.assignments()
    spectrum_view: str = kinds.choice("modes", ("modes", "timescales", "markov", "sets"))
    sets: int = kinds.choice(0, (0, *range(2, MAX_SETS + 1)))
    between: str = kinds.choice(
        "", ["", *(f"{i},{k}" for k in range(2, MAX_SETS + 1) for i in range(1, k))]
    )
    plane: bool = kinds.flag()
    mode: int = kinds.number(1, 1, 9, int)


@dataclass
class CheckPage:
    check_view: str = kinds.choice("residuals", ("residuals", "shape", "paths", "ranking"))
    checked: str = kinds.choice("reference", ("reference", "operator"))
    replay: int = kinds.number(0, 0, 10**9, int)


@dataclass
class DiscoverPage:
    """The search's library, its additions, a season's period, and its time."""

    terms: str = kinds.words()
    tried: tuple[str, ...] = kinds.names(
        ("noise", "blur", "memory", "volatility", "jumps", "season"), ADDITIONS
    )
    # Left at its default, `tried` stands for every addition, and so for newer ones too.
    untried: tuple[str, ...] = kinds.names(allowed=ADDITIONS)
    cycle: str = kinds.words(check=parse_step)
    seconds: int | None = kinds.number(None, 1, caps.SEARCH_SECONDS, int)


@dataclass
class ChangePage:
    change_view: str = kinds.choice("", ("", "windows", "regimes"))
    window: float | None = kinds.number(None, 1e-300)
    find_break: bool = kinds.flag()


@dataclass
class ForecastPage:
    forecast_view: str = kinds.choice("fan", ("fan", "passage", "backtest"))
    horizon: float | None = kinds.number(None)
    level: float | None = kinds.number(None)
    forecast_start: float | None = kinds.number(None)
    noise_only: bool = kinds.flag()
    scenario: dict[str, str] = kinds.texts()
    versus: dict[str, str] = kinds.texts()


@dataclass
class ComparePage:
    compare_view: str = kinds.choice("", ("", "pile", "convergence", "methods", "paper"))
    rivals: tuple[str, ...] = kinds.names(("quasi", "euler"), methods())
    draws: int = kinds.number(30, 0, caps.DRAWS, int)
    draw_steps: int = kinds.number(1000, 100, caps.DRAW_STEPS, int)
    against: str = kinds.choice("steps", ("steps", "dt"))
    experiment: str = kinds.choice("table1", ("table1", "convergence", "maps", "basis"))
    size: str = kinds.choice("quick", paper.SIZES)
    map_basis: str = kinds.choice("chebyshev", paper.MAP_FINDINGS)


@dataclass
class Lessons:
    lesson: int = kinds.choice(1, range(1, 13))
    lesson_seed: int = kinds.number(0, 0, 10**9, int)
    cloud_start: float = kinds.number(lessons.CLOUD_START, -1.5, 1.5)
    cloud_paths: int = kinds.choice(lessons.CLOUD_PATHS, (5, 20, 50, 200, 400))
    matrix_steps: int = kinds.choice(lessons.BOUNDED_STEPS, (50, 200, 1000, 8000, 32_000))
    matrix_n: int = kinds.number(lessons.BOUNDED_N, 3, 8, int)
    theta1: float = kinds.number(lessons.FIRST_GUESS["theta1"], 0.1, 3)
    theta2: float = kinds.number(lessons.FIRST_GUESS["theta2"], 0.1, 3)
    well_sigma: float = kinds.number(lessons.WELL["sigma"], 0.5, 1.5)
    well_j: int = kinds.number(lessons.WELL_J, 1, 5, int)
    sizes_steps: int = kinds.choice(lessons.SIZES_STEPS, (500, 1000, 4000))
    coarse_dt: float = kinds.choice(lessons.COARSE_STEP, (0.05, 0.1, 0.25, 0.5, 1.0))
    short_time: int = kinds.choice(lessons.SHORT_RECORD, (5, 10, 20, 50, 200))
    cycle_sigma: float = kinds.number(lessons.CYCLE["sigma"], 0.2, 0.9)
    blur: float = kinds.choice(lessons.NOISE, (0.0, 0.1, 0.2, 0.3, 0.5))
    quintic_dt: float = kinds.choice(lessons.QUINTIC_STEP, (0.02, 0.05, 0.1, 0.2, 0.4))
    score_steps: int = kinds.choice(lessons.SCORE_STEPS, (250, 500, 2000, 8000, 32_000))
    cycle_delays: int = kinds.number(lessons.SWING_DELAYS, 0, 3, int)
    fold_pull: float = kinds.choice(lessons.FOLD_PULL, (0.25, 0.4, 0.6, 1.0))
