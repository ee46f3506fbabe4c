"""How long a search goes on. Work counts the filter's operations, so all machines agree on it."""

import math
import time

from koopcore.errors import InputError, as_float, shown
from koopcore.operators.joint import Joint

# For each variable, or for each 10,000 steps if that is more.
_USUAL_WORK = 14.0
# The most that one fit may take, so that one which goes badly leaves room for more.
ONE_FIT = 4.0
# The share of the work that is spent once a model passes the checks.
_POLISH = 0.25
# The work of the winner's last fit, with its errors and checks, against that of its first.
_LAST_FIT = 2.0


class Budget:
    """So many times the usual work or, if they are given, so many `seconds`. Those include the
    winner's last fit, on all the `rows` of which the search has a `summary` of some."""

    def __init__(self, effort: float, seconds: float | None, summary: Joint, rows: int) -> None:
        if not as_float(effort) > 0:
            raise InputError(f"The effort must be a positive number, not {shown(effort)}.")
        if seconds is not None and not as_float(seconds) > 0:
            raise InputError(
                f"The time limit must be a positive number of seconds, not {shown(seconds)}."
            )
        size = max(len(summary.extents), summary.count / 10_000)
        self.work = as_float(effort) * _USUAL_WORK * size if seconds is None else math.inf
        self._whole = self.work
        self.seconds = math.inf if seconds is None else as_float(seconds)
        self.longer, self.spent, self._began = rows / len(summary.data), 0.0, time.monotonic()

    @property
    def share(self) -> float:
        """How far along the search is likely to be. Most end well within their budget."""
        return self.spent / (self.spent + _USUAL_WORK / 4)

    @property
    def seconds_left(self) -> float:
        return self._began + self.seconds - time.monotonic()

    @property
    def one_fit(self) -> float:
        return max(ONE_FIT, min(self._whole, self.seconds) * ONE_FIT / _USUAL_WORK)

    def settle(self) -> None:
        """A model has passed the checks, so only a part of the work is left for bettering it."""
        self.work = min(self.work, self.spent + _POLISH * self._whole)

    def leaves_time(self, work: float) -> bool:
        """For the last fit of a model that took this work, at this machine's pace so far."""
        pace = (time.monotonic() - self._began + 1) / (self.spent + 1)
        return pace * _LAST_FIT * work * self.longer < self.seconds_left
