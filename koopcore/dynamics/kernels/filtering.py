"""The filter's loop: mix the branches, predict a step, update on its reading, weigh the branches.

A lane is one branch under one θ. What a prediction and an update are is in the `Programs`. This
integrates the moment equations, and mixes as the interacting-multiple-model filter does (Blom and
Bar-Shalom, 1988). With one branch it is the loop of Kalman's filter.
"""

import math
from typing import NamedTuple

import numpy as np

from koopcore.dynamics.kernels.elementary import LARGEST_EXPONENT, exp
from koopcore.dynamics.kernels.interpreter import run
from koopcore.dynamics.kernels.jit import inner, kernel

# Cash and Karp's (1990) Runge–Kutta pair. The rows weigh the slopes for each of six stages, then
# for the solution of order five, and then for its difference from that of order four.
_NODES = np.array([0, 1 / 5, 3 / 10, 3 / 5, 1, 7 / 8])
_TABLEAU = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [3 / 10, -9 / 10, 6 / 5, 0, 0, 0],
        [-11 / 54, 5 / 2, -70 / 27, 35 / 27, 0, 0],
        [1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096, 0],
        [37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771],
        [-277 / 64512, 0, 6925 / 370944, -6925 / 202752, -277 / 14336, 277 / 7084],
    ]
)
STAGES = len(_NODES)
# Rows of the work array after the slopes.
_START, _ERROR, _LAST_VARIANCES, _ZERO, WORK_ROWS = range(STAGES, STAGES + 5)


class Programs(NamedTuple):
    """`first` reads a series' first row. For any other, `start` sets the moments from the state,
    `rates` gives their derivatives, and `update` sets the state from the moments and the reading.
    `part` computes what is constant over one part of a step."""

    first: np.ndarray
    part: np.ndarray
    start: np.ndarray
    rates: np.ndarray
    update: np.ndarray


class Layout(NamedTuple):
    """Where things are among the registers, which start with a row's step and exposure.

    Attributes:
        clock: the time since the step began, then the number of the step's part.
        moments, rates: `equations` of each. The means of the `variables` lead, then variances.
        mixed: the `mixed_size` raw moments of the state that are averaged when branches merge.
        density: a branch's squared normal scores, and the factor before their exponential. Then
            the branch's probability before the reading, and after it.
        parts: how many equal parts the exposure is taken in. The time before it is part 0.
        reusable: whether the moments depend only on the length of the step.
    """

    clock: int
    moments: int
    rates: int
    equations: int
    variables: int
    mixed: int
    mixed_size: int
    density: int
    parts: int
    reusable: bool


class Mixing(NamedTuple):
    """Between steps the branches merge into components, of which branch b continues b modulo
    their number, and ends in `ends[b]`. Steps of one `kind` have one length.

    `hops` is (kinds, θ, components, components), `chances` (kinds, θ, branches), and `initial`
    (θ, branches). `sums` (2, 1 + mixed_size, components) is room to work in.
    """

    ends: np.ndarray
    hops: np.ndarray
    chances: np.ndarray
    initial: np.ndarray
    sums: np.ndarray


@inner
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inner
def _fill(target: np.ndarray, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@inner
def _combine(row: int, h: float, work: np.ndarray, start: np.ndarray, total: np.ndarray) -> None:
    """`total` becomes `start` plus h times the slopes, as weighed by a row of the tableau."""
    weights = _TABLEAU[row]
    a, b, c, d, e, f = weights[0], weights[1], weights[2], weights[3], weights[4], weights[5]
    k1, k2, k3, k4, k5, k6 = work[0], work[1], work[2], work[3], work[4], work[5]
    for i in range(len(total)):
        slope = a * k1[i] + b * k2[i] + c * k3[i] + d * k4[i] + e * k5[i] + f * k6[i]
        total[i] = start[i] + h * slope


@inner
def _largest_error(
    moments: np.ndarray, work: np.ndarray, variables: int, chances: np.ndarray
) -> float:
    """Of the means, in sds, and of the variances, as a share. Unlikely branches count less."""
    lanes, start, error, largest = len(chances), work[_START], work[_ERROR], 0.0
    for variable in range(variables):
        for lane in range(lanes):
            mean, spread = variable * lanes + lane, (variables + variable) * lanes + lane
            # A variance that starts from nothing is judged by where it got to in the step before.
            variance = abs(moments[spread]) + work[_LAST_VARIANCES, mean] / 4
            if variance == 0:
                variance = 1e-6 * moments[mean] ** 2 + 1e-300
            square = (error[mean] ** 2 + error[spread] ** 2 / variance) / variance
            lost_earlier = math.isnan(start[mean] + start[spread])
            square = chances[lane] * (square if square < 1 else 1.0)
            if square > largest and not lost_earlier:
                largest = square
    return math.sqrt(largest)


@inner
def _integrate(
    code: np.ndarray,
    registers: np.ndarray,
    flat: np.ndarray,
    layout: Layout,
    work: np.ndarray,
    span: tuple[float, float],
    control: np.ndarray,
) -> None:
    """Carry the moments over a `span` of time, in substeps that all the lanes share.

    `control` holds the next substep, the shortest allowed, the error allowed in each, and a count
    of those taken.
    """
    lanes, (t, end) = registers.shape[1], span
    size, count = layout.equations * lanes, layout.variables * lanes
    moments, rates = flat[layout.moments * lanes :][:size], flat[layout.rates * lanes :][:size]
    start, error = work[_START], work[_ERROR][: 2 * count]
    while t < end:
        substeps = math.ceil((end - t) / control[0] - 1e-9)
        h = (end - t) / max(substeps, 1)
        _copy(moments, start)
        for stage in range(1, STAGES):  # A NaN left here would survive a weight of 0.
            _fill(work[stage], 0.0)
        for stage in range(STAGES):
            _fill(registers[layout.clock], t + _NODES[stage] * h)
            run(code, registers)
            _copy(rates, work[stage])
            _combine(stage + 1, h, work, start, moments)
        _combine(STAGES + 1, h, work, work[_ZERO], error)
        excess = _largest_error(moments, work, layout.variables, registers[layout.density + 2])
        excess /= control[2]
        control[3] += 1
        if excess <= 1 or control[0] <= control[1]:
            t = t + h if substeps > 1 else end
        else:
            _copy(start, moments)
        if excess > 1 or h > control[0] / 2:  # A brief step says nothing about longer ones.
            factor = 0.9 / math.sqrt(math.sqrt(excess))
            control[0] = max(h * min(max(factor, 0.2), 5.0), control[1])


@inner
def _predict(
    programs: Programs,
    registers: np.ndarray,
    flat: np.ndarray,
    layout: Layout,
    work: np.ndarray,
    control: np.ndarray,
) -> None:
    step, exposure, begin = registers[0, 0], registers[1, 0], 0.0
    for part in range(layout.parts + 1):
        end = step - exposure * (1 - part / max(layout.parts, 1))
        _fill(registers[layout.clock + 1], part)
        run(programs.part, registers)
        if part == 0:
            run(programs.start, registers)
        if layout.equations:
            _integrate(programs.rates, registers, flat, layout, work, (begin, end), control)
        begin = end
    count = layout.variables * registers.shape[1]
    variances = flat[layout.moments * registers.shape[1] + count :]
    for i in range(count):
        work[_LAST_VARIANCES, i] = variances[i] if 0 < variances[i] < math.inf else 0.0


@inner
def _mix(registers: np.ndarray, layout: Layout, mixing: Mixing, kind: int) -> None:
    """Merge the last step's branches, let the hidden chain hop, and branch again."""
    branches, components = len(mixing.ends), mixing.sums.shape[2]
    merged, moved = mixing.sums[0], mixing.sums[1]
    for theta in range(len(mixing.initial)):
        lane, hops = theta * branches, mixing.hops[kind, theta]
        prior = registers[layout.density + 2, lane:]
        posterior = registers[layout.density + 3, lane:]
        for q in range(1 + layout.mixed_size):
            moment, before, after = registers[layout.mixed + q - 1, lane:], merged[q], moved[q]
            _fill(before, 0.0)
            _fill(after, 0.0)
            for b in range(branches):
                if posterior[b] > 0:
                    before[mixing.ends[b]] += posterior[b] * moment[b] if q else posterior[b]
            for i in range(components):
                mass, chances = before[i], hops[i]
                for k in range(components):
                    after[k] += mass * chances[k]
            if q:
                for k in range(components):
                    after[k] /= moved[0, k]
            for b in range(0, branches, components):
                _copy(after, moment[b:] if q else prior[b:])
        for b in range(branches):
            prior[b] *= mixing.chances[kind, theta, b]


@inner
def _weigh(registers: np.ndarray, density: int, logs: np.ndarray) -> None:
    """Bayes' rule over each θ's branches. One whose prediction failed counts for nothing."""
    branches = registers.shape[1] // len(logs)
    for theta in range(len(logs)):
        lane = theta * branches
        squares, factors = registers[density, lane:], registers[density + 1, lane:]
        prior, posterior = registers[density + 2, lane:], registers[density + 3, lane:]
        least, total = math.inf, 0.0
        for b in range(branches):
            if squares[b] < least and factors[b] * prior[b] > 0:
                least = squares[b]
        for b in range(branches):
            power = (least - squares[b]) / 2
            weight = (
                prior[b]
                * factors[b]
                * exp(power if power > -LARGEST_EXPONENT else -LARGEST_EXPONENT)
            )
            posterior[b] = weight if (power <= 0) & (weight > 0) & (weight < math.inf) else 0.0
        for b in range(branches):
            total += posterior[b]
        for b in range(branches):
            posterior[b] /= total
        logs[theta] = np.log(total) - least / 2


@kernel
def filter_rows(
    programs: Programs,
    registers: np.ndarray,
    flat: np.ndarray,
    layout: Layout,
    mixing: Mixing,
    work: np.ndarray,
    control: np.ndarray,
    inputs: np.ndarray,
    kinds: np.ndarray,
    recorded: np.ndarray,
    record: np.ndarray,
    logs: np.ndarray,
) -> None:
    """Go on from the state in `registers`, of which `flat` is a view in one dimension.

    `inputs` is (inputs, streams, rows): independent streams of data take the lanes in turn. A
    row's `kind` is −1 if it starts a series. `record` (recorded, lanes, rows) takes the `recorded`
    registers after each row and, where there are branches, `logs` (θ, rows) its log-density, less
    the Gaussian's constant.
    """
    streams, lanes, branches = inputs.shape[1], registers.shape[1], len(mixing.ends)
    known_step = math.nan
    _fill(registers[layout.density + 2], 1.0)
    for row in range(len(kinds)):
        for k in range(len(inputs)):
            stream = 0
            for lane in range(lanes):
                registers[k, lane] = inputs[k, stream, row]
                stream = stream + 1 if stream + 1 < streams else 0
        if kinds[row] < 0:
            run(programs.first, registers)
            for theta in range(len(mixing.initial)):
                _copy(mixing.initial[theta], registers[layout.density + 3, theta * branches :])
        else:
            if branches > 1:
                _mix(registers, layout, mixing, kinds[row])
            if not (layout.reusable and inputs[0, 0, row] == known_step):
                _predict(programs, registers, flat, layout, work, control)
                known_step = inputs[0, 0, row]
            run(programs.update, registers)
            if branches > 1:
                _weigh(registers, layout.density, logs[:, row])
        for k in range(len(recorded)):
            for lane in range(lanes):
                record[k, lane, row] = registers[recorded[k], lane]
