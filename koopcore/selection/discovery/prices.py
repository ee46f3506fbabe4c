"""What each part of a model must earn in log-likelihood. None depends on the data's units."""

import math

# About the chance that any false term gets in, however many there are to choose from.
_CHANCE = 0.01
# A level, a centre or a correlation, where there is nothing to choose but its value.
PARAMETER = 4.5
# Over a narrow range x² does the work of x. So each degree past the first costs this much.
DEGREE = 2.0
# A shape for the noise that has no parameter of its own.
SHAPE = 3.0


def one_of(choices: int) -> float:
    """The penalty of PASTIS (Gerardos and Ronceray)."""
    return math.log(choices / _CHANCE)
