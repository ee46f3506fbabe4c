"""Readings that are means over time."""

from dataclasses import dataclass, replace

from koopcore.errors import InputError, as_float, shown
from koopcore.models.additions.base import Addition, Variables, Written
from koopcore.models.state_space import StateSpace


@dataclass(frozen=True)
class Blur(Addition):
    name = "blur"
    title = "Averaging"
    about = "Each value is a mean over its step, as from a camera or over a month."
    answers = ("blur",)

    exposure: float = 1.0

    def __post_init__(self) -> None:
        if not 0 < as_float(self.exposure) <= 1:
            raise InputError(
                f"The exposure is {shown(self.exposure)}. Give a positive number up to 1, as a "
                "share of the step."
            )
        object.__setattr__(self, "exposure", float(self.exposure))

    def apply(self, space: StateSpace, model: Variables) -> StateSpace:
        return replace(space, exposure=self.exposure)

    def write(self, written: Written, model: Variables) -> None:
        share = "" if self.exposure == 1 else f" over the last {self.exposure:g} of a step"
        written.readings = [
            written.either(rf"\overline{{{x}}}", f"mean({x}{share})") for x in written.readings
        ]
