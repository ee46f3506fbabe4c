"""Sets in which the state lingers: who belongs to each, and how the state passes between them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from koopcore.analysis.projection import Projection, projection_of, simulated_state
from koopcore.analysis.spectrum import lags_to_skip, model_modes, without_leak
from koopcore.data.dataset import Dataset
from koopcore.data.remarks import counted
from koopcore.errors import InputError, require_count
from koopcore.fitting.result import FitResult
from koopcore.notation import number
from koopcore.numerics import small_matrices
from koopcore.operators.eigenpairs import Eigenpairs, eigenpairs
from koopcore.operators.matrices import Operators
from koopcore.operators.pairs import scattered, select_pairs
from koopcore.operators.pcca import as_memberships, mixing_matrix
from koopcore.operators.summary import at_common_step

MAX_SETS = 6
# A gap is a mode that decays this much faster than the one before. In a single well it is twice.
_GAP = 3
# The core of a set is where its membership is above this.
CORE = 0.9
# Sets are distinct if at least half of the data has a membership above this.
_MOSTLY = 0.8
_POINTS, _GRID, _PAIRS = 4000, 200, 200_000
# With fewer passages than this, a rate is uncertain by over a third.
_FEW_PASSAGES = 10

Memberships = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Sets:
    """`memberships` (sets, points) add to 1 at each point of x. `committor` (points,) is the chance
    of reaching the core of the second set asked for before that of the first.

    `rates[i, k]` is the rate from set i to set k, and each row adds to 0. `shares` are those of
    the time that is spent in each set.
    """

    memberships: np.ndarray
    committor: np.ndarray
    rates: np.ndarray
    shares: np.ndarray

    @property
    def stays(self) -> np.ndarray:
        """The mean time from entering each set to leaving it."""
        with np.errstate(divide="ignore"):
            return 1 / np.abs(self.rates.diagonal())


@dataclass(frozen=True)
class Metastable:
    """`x` is a grid for one variable, or else a sample of the `state`, as (variables, points).

    Sets are in the order of their centres' first variable. `path` is the data's likeliest set at
    each of the state's `rows`.
    """

    x: np.ndarray
    data: Sets
    model: Sets
    between: tuple[int, int]
    state: Dataset
    rows: np.ndarray
    path: np.ndarray
    warnings: tuple[str, ...]

    def table(self) -> pd.DataFrame:
        """A row for the data and one for the model, in each set. Sets count from 1."""
        rows = [
            {"Set": i + 1, "From": label, "Share of time": sets.shares[i]}
            | {"Mean stay": sets.stays[i]}
            | {f"Rate to {k + 1}": np.nan if k == i else r for k, r in enumerate(sets.rates[i])}
            for i in range(len(self.data.shares))
            for label, sets in (("data", self.data), ("model", self.model))
        ]
        return pd.DataFrame(rows)

    def __str__(self) -> str:
        table = self.table().to_string(index=False, na_rep="", float_format="{:.3g}".format)
        return "\n".join([table, *(f"Warning: {warning}" for warning in self.warnings)])


@small_matrices()
def metastable(
    result: FitResult, sets: int | None = 2, between: tuple[int, int] | None = None
) -> Metastable:
    """So many `sets`, by PCCA+ on the slowest modes; or with None, as many as lie before the widest
    gap in the spectrum. The committor is `between` two of them, the first and last unless given."""
    projection = projection_of(result)
    state, operators = projection.state, projection.operators
    skip = lags_to_skip(result, projection)
    pairs = eigenpairs(state, projection.lag, operators, skip)
    # Two lags leave out the modes that are below chance, so a gap may follow the last.
    values = np.append(pairs.values, [pairs.chance] * (len(pairs.values) < operators.rank))
    rates = without_leak(np.log(values.astype(complex) + 1e-300)) / operators.step
    count, warnings = _how_many(rates, pairs, sets)
    between = _two_sets(between, count)
    rows = scattered(len(state), _POINTS)
    sample = state.values[rows].T
    low, high = np.quantile(sample, [0.002, 0.998])
    x = sample if state.variables else np.linspace(low, high, _GRID)

    seen, seen_rates = _coarse_grained(rates[:count], pairs.left[:count], operators, sample)
    weights = seen(sample)
    order = np.argsort(weights @ np.atleast_2d(sample)[0] / weights.sum(axis=1))
    if np.median(weights.max(axis=0)) < _MOSTLY:
        blurred = (
            f"Most of the data belongs clearly to none of {count} sets, so they are only slices of "
            "one cloud. The gap may be where the basis runs out of functions: raise N to see."
        )
        if sets is None:
            raise InputError(blurred)
        warnings.append(blurred)
    model_rates, model_left = model_modes(result, skip, len(pairs.values))
    model_rates = without_leak(model_rates)
    if not _is_real(model_rates, count):
        model_rates, model_left = model_rates.real, model_left.real
        warnings.append("The model's slow modes turn, so its sets are only a rough match.")
    elif not (np.abs(np.log(model_rates[1:count].real / rates[1:count].real)) < np.log(_GAP)).all():
        warnings.append("The model's slow modes are far from the data's, so its sets mean little.")
    made, made_rates = _coarse_grained(model_rates[:count], model_left[:count], operators, sample)
    alike = linear_sum_assignment(weights[order] @ made(sample).T, maximize=True)[1]

    def cores(points: np.ndarray) -> np.ndarray:
        return seen(points)[order[list(between)]] > CORE

    def described(which: Memberships, rates: np.ndarray, order: np.ndarray, of: Dataset) -> Sets:
        shares = which(of.values[scattered(len(of), _PAIRS)].T).mean(axis=1)
        committor = _committor(of, projection, cores, x)
        return Sets(which(x)[order], committor, rates[np.ix_(order, order)], shares[order])

    data = described(seen, seen_rates, order, state)
    model = described(made, made_rates, alike, simulated_state(result))
    if (passages := (data.shares / data.stays).min() * len(state) * state.dt) < _FEW_PASSAGES:
        warnings.append(
            f"One set is left only about {counted(max(round(passages), 1), 'time')}, so its rates "
            "are rough. A longer record would pin them down."
        )
    path = weights[order].argmax(axis=0)
    return Metastable(x, data, model, between, state, rows, path, tuple(warnings))


def _is_real(rates: np.ndarray, count: int) -> bool:
    """Whether the first modes decay faster than they turn, and part no complex pair."""
    slow = rates[1:count]
    whole = abs(slow.imag.sum()) <= 1e-9 * np.abs(slow).sum()
    return bool(whole and (np.abs(slow.imag) < np.abs(slow.real)).all())


def _how_many(rates: np.ndarray, pairs: Eigenpairs, sets: int | None) -> tuple[int, list[str]]:
    most = min(pairs.resolved, len(rates) - 1, MAX_SETS)
    gaps = {k: rates[k].real / rates[k - 1].real for k in range(2, most + 1) if _is_real(rates, k)}
    gaps = {k: gap for k, gap in gaps.items() if gap >= _GAP}
    asked = None if sets is None else require_count("sets", sets, 2, MAX_SETS)
    if len(rates) <= (asked or 2):
        raise InputError(
            f"{asked or 2} sets need more modes than that, to show the gap that follows them, and "
            f"the basis gives {len(rates)}. Raise N."
        )
    if not gaps:
        raise InputError(
            "The spectrum has no gap, so there are no metastable sets: no slow mode that stands "
            f"clear of the noise outlasts the next {_GAP} times. If you expect some, raise N or "
            "the lag, or give a longer record."
        )
    count, widest = asked or max(gaps, key=gaps.__getitem__), max(gaps, key=gaps.__getitem__)
    if count > max(gaps) or not _is_real(rates, count):
        raise InputError(
            f"The spectrum has {max(gaps)} slow modes before its last gap, counting the constant, "
            f"so it does not support {count} sets. Ask for {widest}."
        )
    warnings = [pairs.lack] * bool(pairs.lack)
    if count not in gaps:
        ratio = number(round(rates[count].real / rates[count - 1].real, 1))
        warnings.append(
            f"There is no gap after mode {count}: the next decays only {ratio} times as fast, so "
            f"these sets are not well parted. The spectrum suggests {widest}."
        )
    return count, warnings


def _two_sets(between: tuple[int, int] | None, count: int) -> tuple[int, int]:
    ends = (0, count - 1) if between is None else tuple(between) if np.iterable(between) else ()
    if len(ends) != 2 or ends[0] == ends[1]:
        raise InputError("Give between as two different sets, such as (0, 1).")
    first, second = (require_count("A set in between", end, 0, count - 1) for end in ends)
    return first, second


def _coarse_grained(
    rates: np.ndarray, left: np.ndarray, operators: Operators, sample: np.ndarray
) -> tuple[Memberships, np.ndarray]:
    """The memberships χ = T φ, and the rates T Λ T⁻¹ with which the operator mixes them."""
    # Two real modes that decay alike can come as a complex pair. Its parts span the same.
    real = np.where(rates.imag[:, None] < 0, left.imag, left.real)[1:]
    change = real @ np.linalg.pinv(left[1:])
    generator = np.pad((change * rates[1:] @ np.linalg.pinv(change)).real, ((1, 0), (1, 0)))

    def functions(points: np.ndarray) -> np.ndarray:
        return np.vstack([np.ones(points.shape[-1]), real @ operators.orthonormal(points)])

    mixing = mixing_matrix(functions(sample))
    # Between sets that do not touch, the projection can leave a rate just under 0.
    between = np.maximum((mixing @ generator @ np.linalg.pinv(mixing)).T, 0)
    between -= np.diag(between.sum(axis=1))
    return lambda points: as_memberships(mixing @ functions(points)), between


def _committor(
    state: Dataset, projection: Projection, cores: Memberships, x: np.ndarray
) -> np.ndarray:
    """q = Â q outside the two `cores`, by Galerkin's method on the basis cut off at their edges
    (Thiede and others, 2019). It is NaN if the state never reaches both."""
    pairs = select_pairs(state, projection.lag, _PAIRS, apart=True)
    pairs = pairs[at_common_step(state, pairs.step, projection.lag)]
    inside = cores(pairs.x)
    pairs = pairs[np.flatnonzero(~inside.any(axis=0))]
    if not (inside.any(axis=1).all() and len(pairs)):
        return np.full(x.shape[-1], np.nan)

    def parts(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        source, target = cores(points)
        functions = np.vstack([np.ones(len(target)), projection.operators.orthonormal(points)])
        return functions * ~(source | target), target

    (before, _), (after, arrived) = parts(pairs.x), parts(pairs.y)
    weights = np.linalg.lstsq(before @ (before - after).T, before @ arrived, rcond=1e-10)[0]
    functions, target = parts(x)
    return np.clip(weights @ functions + target, 0, 1)
