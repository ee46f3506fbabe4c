"""Each lesson's claim must hold visibly at its default settings, for nine seeds in ten."""

from collections.abc import Iterator

import numpy as np

import koopcore as kc
from benchmarks.timing import Row, require_agreement
from koopcore.analysis.landscape import compare_matrices
from koopcore.studies import lessons


def the_operator_moves_expectations(seed: int) -> bool:
    cloud = lessons.cloud(seed=seed)
    miss = np.abs(cloud.paths.mean(axis=0) - cloud.mean)
    without_noise = np.abs(cloud.paths.mean(axis=0) - cloud.without_noise)
    return miss.max() < 0.2 and without_noise[-1] > 0.6


def data_estimates_the_matrix(seed: int) -> bool:
    exact = np.diag(np.exp(-lessons.BOUNDED_STEP * np.arange(5) * np.arange(1, 6)))
    long, short = (
        compare_matrices(lessons.bounded_fit(steps, seed=seed), lessons.BOUNDED)
        for steps in (lessons.BOUNDED_STEPS, 200)
    )
    np.testing.assert_allclose(long.model, exact, atol=1e-8)
    miss = np.abs(long.edmd - exact).max()
    return miss < 0.06 and miss < np.abs(short.edmd - exact).max() / 2


def fitting_makes_the_matrices_agree(seed: int) -> bool:
    result = lessons.bounded_fit(seed=seed)
    first = compare_matrices(result, lessons.FIRST_GUESS).objective
    return first > 20 * result.objective and np.abs(result.theta - 1).max() < 0.12


def the_slow_mode_tells_the_wells_apart(seed: int) -> bool:
    found = kc.spectrum(lessons.well_fit(seed=seed), 3)
    in_a_well = np.abs(np.abs(found.x) - 1) < 0.3
    step = np.abs(found.data.functions[1] - np.sign(found.x))[in_a_well].max() < 0.5
    return step and found.data.rates[2].real < 5 * found.data.rates[1].real


def more_functions_are_not_always_better(seed: int) -> bool:
    medians = np.median(lessons.errors_by_size(seed=seed), axis=0)
    return medians[-1] > 2 * medians.min()


def coarse_steps_fool_euler_and_short_records_fool_everyone(seed: int) -> bool:
    euler, operator = np.nanmedian(lessons.coarse_study(seed=seed).estimates[..., 0], axis=0)
    short = np.nanmedian(lessons.short_study(seed=seed).estimates[..., 0], axis=0)
    return euler < 0.7 and abs(operator - 1) < 0.08 and short.min() > 1.25


def the_slowest_eigenfunction_is_the_phase(seed: int) -> bool:
    """By symmetry the phase is the polar angle, which turns at ω = 2 and diffuses at σ² / 2r²."""
    found = kc.spectrum(result := lessons.cycle_fit(seed=seed), 3)
    place = found.plane.x + 1j * found.plane.y[:, None]
    on_cycle = found.plane.covered & (np.abs(np.abs(place) - 1) < 0.3)
    turning = found.data.functions[1 if found.data.rates[1].imag > 0 else 2]
    offset = (turning / place)[on_cycle]
    period, turns = lessons.clock(found)
    fading = 0.4**2 / 2 * np.mean(1 / (result.data.values**2).sum(axis=1).clip(0.1))
    return (
        np.abs(np.angle(offset / offset.mean())).max() < 0.25
        and abs(period / np.pi - 1) < 0.03
        and abs(turns * period * fading - 1) < 0.25
    )


def noise_fakes_fast_reversion(seed: int) -> bool:
    """Noise multiplies the correlation over one step by the signal's share of the variance."""
    found, faked = lessons.memory(seed=seed), 1 - np.log(0.5 / (0.5 + 0.3**2)) / 0.1
    (fooled, steep), (kappa, curve) = found.ignoring, found.allowing
    return (
        abs(fooled / faked - 1) < 0.15
        and abs(kappa - 1) < 0.2
        and np.abs(curve - found.seen).max() < 0.1 < 0.2 < np.abs(steep - found.seen).max()
    )


def a_coarse_step_invents_a_term(seed: int) -> bool:
    euler, quasi = (f.params["c"] / f.stderr["c"] for f in lessons.quintic_fits(seed=seed).values())
    return euler > 4 and abs(quasi) < 2.6


def a_system_slows_down_before_it_tips(seed: int) -> bool:
    moving = lessons.slowing(seed=seed)
    ratios = moving.timescales.values / lessons.fold_timescales(lessons.FOLD_PULL, moving.stamps[1])
    return moving.timescale_changes and moving.changes["kappa"] and np.abs(ratios - 1).max() < 0.4


CLAIMS = (
    the_operator_moves_expectations,
    data_estimates_the_matrix,
    fitting_makes_the_matrices_agree,
    the_slow_mode_tells_the_wells_apart,
    more_functions_are_not_always_better,
    coarse_steps_fool_euler_and_short_records_fool_everyone,
    the_slowest_eigenfunction_is_the_phase,
    noise_fakes_fast_reversion,
    a_coarse_step_invents_a_term,
    a_system_slows_down_before_it_tips,
)


def claims() -> Iterator[Row]:
    yield "Claim", "Seeds for which it holds"
    for claim in CLAIMS:
        title, held = claim.__name__.replace("_", " ").capitalize(), sum(map(claim, range(10)))
        yield title, f"{held} of 10"
        require_agreement(title, held >= 9)


TABLES = [claims]
