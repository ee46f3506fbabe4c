"""Breaks, windows, regimes and many series: false alarms, coverage and speed.

The records come from the recursions here, which share no code with koopcore.
"""

from collections.abc import Callable, Iterator
from statistics import median

import numpy as np

import koopcore as kc
from benchmarks.timing import Row, best_seconds, duration, faster, require_agreement
from koopcore.parallel import Inline

RECORDS = 200
_FIRST_SEED = 7000
_SUBSTEPS = 10


def ou_path(rng, steps, dt, kappa=1.0, mu=0.0, sigma=1.0, tails=None) -> np.ndarray:
    """By the exact law. A parameter may have a value for each step. `tails` is Student's ν."""
    kappa, mu, sigma = (np.broadcast_to(each, steps) for each in (kappa, mu, sigma))
    shocks = rng.standard_normal(steps)
    if tails:
        shocks = rng.standard_t(tails, steps) * np.sqrt(1 - 2 / tails)
    kept, sds = np.exp(-kappa * dt), sigma * np.sqrt(-np.expm1(-2 * kappa * dt) / (2 * kappa))
    path = [mu[0] + sds[0] * rng.standard_normal() / np.sqrt(max(1 - kept[0] ** 2, 0.01))]
    for level, share, kick in zip(mu.tolist(), kept.tolist(), (sds * shocks).tolist(), strict=True):
        path.append(level + share * (path[-1] - level) + kick)
    return np.array(path)


def well_path(rng, steps, dt) -> np.ndarray:
    """dx = (x − x³) dt + 0.8 dW, by Euler's scheme on a finer step."""
    h, path = dt / _SUBSTEPS, [1.0]
    for kicks in (0.8 * np.sqrt(h) * rng.standard_normal((steps, _SUBSTEPS))).tolist():
        x = path[-1]
        for kick in kicks:
            x += (x - x**3) * h + kick
        path.append(x)
    return np.array(path)


def regime_of_steps(rng, steps, dt, rates) -> np.ndarray:
    """0 or 1, from a chain that leaves each at its rate."""
    total = sum(rates)
    leaves = [rate / total * -np.expm1(-total * dt) for rate in rates]
    regimes = [int(rng.random() < rates[0] / total)]
    for draw in rng.random(steps - 1).tolist():
        regimes.append(regimes[-1] ^ (draw < leaves[regimes[-1]]))
    return np.array(regimes)


def _streams(count: int = RECORDS) -> Iterator[np.random.Generator]:
    return map(np.random.default_rng, range(_FIRST_SEED, _FIRST_SEED + count))


def _share(flags) -> str:
    flags = list(flags)
    return f"{100 * np.mean(flags):.1f}% of {len(flags)}"


CONSTANT: dict[str, tuple[str, float, Callable[..., np.ndarray]]] = {
    "OU, 200 relaxation times": ("ou", 0.2, lambda rng: ou_path(rng, 1000, 0.2)),
    "OU, 20": ("ou", 0.04, lambda rng: ou_path(rng, 500, 0.04)),
    "A random walk, fitted as OU": ("ou", 1, lambda rng: ou_path(rng, 300, 1, 1e-9)),
    "Double well": ("double_well", 0.2, lambda rng: well_path(rng, 1000, 0.2)),
}


def _records(title: str, count: int = RECORDS) -> Iterator[tuple[kc.Dataset, str]]:
    model, dt, draw = CONSTANT[title]
    return ((kc.Dataset(draw(rng), dt), model) for rng in _streams(count))


def _moves(data: kc.Dataset, model: str) -> bool:
    moving = kc.rolling(data, model)
    return any(moving.changes.values()) or moving.timescale_changes


def _has_regimes(data: kc.Dataset, model: str) -> bool:
    result = kc.fit(data, f"{model}+regimes", check=False)
    return all(warning.code != "unnecessary" for warning in result.warnings)


def false_trends() -> Iterator[Row]:
    yield "Constant records", "Something moves"
    for title in CONSTANT:
        yield title, _share(_moves(*record) for record in _records(title))


def false_breaks() -> Iterator[Row]:
    yield "Constant records", "A break"
    for title in CONSTANT:
        yield title, _share(kc.find_break(*record).changed for record in _records(title))


def false_regimes() -> Iterator[Row]:
    yield "Constant records", "Regimes"
    title = next(iter(CONSTANT))
    yield title, _share(_has_regimes(*record) for record in _records(title))


def false_differences() -> Iterator[Row]:
    yield "Series that are alike", "They differ"
    for count, steps, dt, sets in ((5, 500, 0.2, RECORDS), (50, 50, 0.5, 40), (50, 300, 0.05, 40)):
        panels = ([ou_path(rng, steps, dt) for _ in range(count)] for rng in _streams(sets))
        fits = (kc.fit_each(kc.Dataset(paths, dt), "ou", executor=Inline()) for paths in panels)
        title = f"{count} of {steps} steps, {steps * dt:g} relaxation times"
        yield title, _share(any(each.differs.values()) for each in fits)


def break_coverage() -> Iterator[Row]:
    """The date is drawn afresh for each record, from its middle three fifths."""
    yield "A step in 500 values", "The date is covered", "Its size is", "Median width, in steps"
    steps, dt = 500, 0.3
    level, noise = "k*(m + d*step(t - tc) - x)", "s + d*step(t - tc)"
    cases = {
        "The level, by 1.4 s.d.": (kc.Model(level, "s"), "mu", 0.0, 1.0),
        "The noise, by half": (kc.Model("k*(m - x)", noise), "sigma", 1.0, 0.5),
    }
    for title, (model, name, before, size) in cases.items():
        rows = []
        for rng in _streams():
            first = rng.integers(steps // 5, 4 * steps // 5)
            path = ou_path(rng, steps, dt, **{name: before + size * (np.arange(steps) >= first)})
            ends = kc.fit(kc.Dataset(path, dt), model, check=False).interval()
            (low, high), (least, most) = ends["tc"], ends["d"]
            rows.append((low <= first * dt <= high, least <= size <= most, (high - low) / dt))
        dates, sizes, widths = zip(*rows, strict=True)
        yield title, _share(dates), _share(sizes), f"{median(widths):.0f}"


def found_breaks(count: int = 50) -> Iterator[Row]:
    yield "The level steps by 1.4 s.d.", "Found", "Of those: date covered", "Only μ moved"
    steps, dt, answers = 500, 0.3, []
    for rng in _streams(count):
        first = rng.integers(steps // 5, 4 * steps // 5)
        path = ou_path(rng, steps, dt, mu=1.0 * (np.arange(steps) >= first))
        answers.append((first * dt, kc.find_break(kc.Dataset(path, dt), "ou")))
    broken = [(date, answer) for date, answer in answers if answer.changed]
    yield (
        "By find_break",
        _share(answer.changed for _, answer in answers),
        _share(answer.interval[0] <= date <= answer.interval[1] for date, answer in broken),
        _share(list(answer.moved) == ["mu"] for _, answer in broken),
    )


def regime_coverage() -> Iterator[Row]:
    steps, dt, rates = 3000, 0.25, (0.04, 0.08)
    model = kc.MODELS["ou"].plus("regimes", varying=["mu", "sigma"])
    truth = {"kappa": 1, "mu_1": -0.5, "mu_2": 1, "sigma_1": 0.6, "sigma_2": 1.2}
    truth |= {"switch_12": rates[0], "switch_21": rates[1]}
    covered = []
    for rng in _streams():
        regime = regime_of_steps(rng, steps, dt, rates)
        mu, sigma = (np.array([truth[f"{p}_1"], truth[f"{p}_2"]])[regime] for p in ("mu", "sigma"))
        data = kc.Dataset(ou_path(rng, steps, dt, mu=mu, sigma=sigma), dt)
        ends = kc.fit(data, model, check=False).interval()
        covered.append([ends[name][0] <= value <= ends[name][1] for name, value in truth.items()])
    yield "Regimes", *truth, "All"
    shares = [*np.mean(covered, axis=0), np.mean(covered)]
    yield f"Covered, of {RECORDS}", *(f"{100 * share:.1f}%" for share in shares)


def against_statsmodels() -> Iterator[Row]:
    from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

    steps, rng = 10**5, next(_streams())
    regime = regime_of_steps(rng, steps, 1, (0.02, 0.05))
    kappa, mu, sigma = np.array([[0.8, 0.3], [0, 1], [0.6, 1.2]])[:, regime]
    path, answers = ou_path(rng, steps, 1, kappa, mu, sigma), {}
    kc.fit(kc.Dataset(path[:500], 1), "ou+regimes")  # The kernels are loaded off the clock.
    peer = MarkovRegression(path[1:], 2, exog=path[:-1], switching_variance=True)
    ours, theirs = best_seconds(
        lambda: answers.update(ours=kc.fit(kc.Dataset(path, 1), "ou+regimes")),
        lambda: answers.update(peer=peer.fit()),
        repeats=1,
    )
    job = "Two regimes in 10⁵ values, against statsmodels' MarkovRegression"
    require_agreement(job, abs(answers["ours"].log_likelihood - answers["peer"].llf) < 0.1)
    yield "Job", "koopcore", "Peer", "Result"
    yield faster(job, ours, theirs)


def against_pymle(looped: int = 100) -> Iterator[Row]:
    """pymle's loop is timed on the first series, and scaled up to the thousand."""
    from benchmarks.peers import DT, by_pymle

    paths = [ou_path(rng, 499, DT, 0.2, 0.08, 0.03) for rng in _streams(1000)]
    data, answers = kc.Dataset(paths, DT), {}
    kc.fit_each(kc.Dataset(paths[:20], DT), "ou")  # The pool starts off the clock.
    pool, alone, peer = best_seconds(
        lambda: answers.update(pool=kc.fit_each(data, "ou")),
        lambda: answers.update(alone=kc.fit_each(data, "ou", executor=Inline())),
        lambda: answers.update(peer=[by_pymle(path, "ou")[1] for path in paths[:looped]]),
        repeats=1,
    )
    each, job = answers["pool"], "A thousand series of 500 values, against a loop over pymle"
    gaps = np.abs(each.estimates[:looped] - answers["peer"]) / each.errors[:looped]
    require_agreement(job, np.nanmedian(gaps, axis=0) < 0.1)
    require_agreement(job, each.table().equals(answers["alone"].table()))
    yield "Job", "koopcore", "Peer", "Result"
    yield faster(f"{job}: on every core", pool, peer * len(paths) / looped)
    yield faster("The same on one core", alone, peer * len(paths) / looped)


def window_slider() -> Iterator[Row]:
    from benchmarks.browser import chromium, serve, visit
    from benchmarks.sliders import response

    yield "10⁶ values", "The window, on Change", "N, on Fit", "Ratio"
    with serve() as server, chromium() as browser:
        for model in ("ou", "double_well"):
            query = f"?model={model}&steps=1000000&n=12"
            change, fit = (visit(browser, f"{server.url}/{page}{query}") for page in ("change", ""))
            pairs = [
                (response(change, "ArrowLeft", "window"), response(fit, "ArrowLeft"))
                for _ in range(8)
            ]
            window, n = map(median, zip(*pairs, strict=True))
            yield kc.MODELS[model].title, duration(window), duration(n), f"{window / n:.2f}"


TABLES = [
    false_trends, false_breaks, false_regimes, false_differences, break_coverage, found_breaks,
    regime_coverage, against_statsmodels, against_pymle, window_slider,
]  # fmt: skip
