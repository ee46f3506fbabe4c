"""How the error of each method changes with the length of the record and with its step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from koopcore.errors import InputError, as_float, require_callback, require_count
from koopcore.models.model import Model
from koopcore.parallel import Progress
from koopcore.studies.monte_carlo import Methods, Study, monte_carlo


@dataclass(frozen=True)
class Convergence:
    """One study for each of the `values` of `variable`, which is "steps" or "dt"."""

    variable: str
    values: tuple[float, ...]
    studies: tuple[Study, ...]

    def table(self) -> pd.DataFrame:
        parts = zip(self.values, self.studies, strict=True)
        return pd.concat(
            [study.table().assign(**{self.variable: value}) for value, study in parts],
            ignore_index=True,
        )

    def slopes(self) -> pd.DataFrame:
        """The slope of log RMSE against the log of the variable, with its Monte Carlo error."""
        rows = []
        for (method, name), group in self.table().groupby(["method", "parameter"], sort=False):
            group = group[group.rmse > 0]
            slope = error = np.nan
            if len(group) > 1:
                x = np.log(group[self.variable].to_numpy(float))
                weights = (x - x.mean()) / ((x - x.mean()) ** 2).sum()
                slope = weights @ np.log(group.rmse)
                error = float(np.linalg.norm(weights * group.rmse_se / group.rmse))
            rows.append({"method": method, "parameter": name, "slope": slope, "slope_se": error})
        return pd.DataFrame(rows)


def convergence(
    model: Model | str,
    params: Mapping[str, float] | None = None,
    methods: Methods = ("quasi", "frobenius", "euler"),
    *,
    steps: Sequence[int] | None = None,
    dts: Sequence[float] | None = None,
    duration: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    **options: Any,
) -> Convergence:
    """Repeat `monte_carlo` over record lengths `steps`, or over steps `dts` at a fixed `duration`.

    Each study has its own seed, counting up from `seed`. Other keywords go to `monte_carlo`.
    """
    require_callback("progress", progress)
    designs: list[dict[str, Any]]
    if steps is not None and dts is None:
        variable = "steps"
        designs = [{"steps": require_count("steps", count, 1)} for count in steps]
    elif dts is not None and steps is None and duration is not None and _positive(duration, *dts):
        variable, designs = "dt", [{"dt": dt, "steps": round(duration / dt)} for dt in dts]
    else:
        raise InputError("Give either a list of steps, or a list of positive dts and a duration.")
    methods = methods if isinstance(methods, Mapping | str) else list(methods)
    # A fit has a fixed cost of about this many steps.
    costs = np.array([design["steps"] + 100_000 for design in designs])
    studies = []
    for k, design in enumerate(designs):

        def report(done: int, total: int, k: int = k) -> None:
            if progress:
                progress(int(costs[:k].sum() + costs[k] * done / total), int(costs.sum()))

        studies.append(
            monte_carlo(model, params, methods, seed=seed + k, progress=report, **design, **options)
        )
    return Convergence(variable, tuple(design[variable] for design in designs), tuple(studies))


def _positive(*numbers: object) -> bool:
    return all(0 < as_float(number) < np.inf for number in numbers)
