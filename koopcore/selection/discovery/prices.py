"""What each part of a model must earn in log-likelihood. None depends on the data's units."""

import math

from koopcore.models.model import Model

# About the chance that any false term gets in, however many there are to choose from.
_CHANCE = 0.01
# A level or a centre, where there is nothing to choose but its value.
PARAMETER = 4.5
# A shape for the noise that has no parameter of its own.
SHAPE = 3.0


def one_of(choices: int) -> float:
    """The penalty of PASTIS (Gerardos and Ronceray)."""
    return math.log(choices / _CHANCE)


def term(degree: int, choices: int) -> float:
    """Over a narrow range x² does the work of x, so each degree past the first costs 1 more."""
    return one_of(choices) + degree - 1 if degree else PARAMETER


def of_additions(model: Model, count: int) -> float:
    """Each is one of several, and chance lets each parameter past its first gain a little.

    Where the copies of a parameter agree, the rates between regimes mean nothing and the χ² law
    fails. So those pay as in BIC, for `count` steps.
    """
    total = 0.0
    for addition in model.extras:
        copied = len(addition.copies(model))
        more = len(model.added[addition.name]) - copied
        # There is also the choice of which parameters to copy.
        choices = 6 * 2 ** len(model.typed_parameters) if copied else 6
        total += one_of(choices) + (more * math.log(count) / 2 if copied else 2 * (more - 1))
    return total
