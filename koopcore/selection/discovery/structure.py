"""What the search chooses: a model with no numbers in it yet, and its price."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any, NamedTuple

from koopcore.models.additions import ADDITIONS, Additions
from koopcore.models.model import Limits, Model
from koopcore.models.parameter import REAL_LINE
from koopcore.selection.discovery import prices
from koopcore.selection.discovery.diffusions import SHAPE_PARAMETERS, Form
from koopcore.selection.discovery.library import Library


class Drift(NamedTuple):
    """`terms` are (equation, term of the library), in order.

    Powers are taken about 0, except of the `centred` variables, which have a fitted centre.
    """

    terms: tuple[tuple[int, int], ...] = ()
    centred: tuple[int, ...] = ()

    def price(self, library: Library) -> float:
        size = len(library.variables)
        term = prices.one_of(size * len(library.terms))
        # A centre loses a tie with a constant term, which is plainer to read.
        total = (prices.PARAMETER + 0.5) * len(self.centred)
        for equation in range(size):
            degrees = [library.terms[k].degree for i, k in self.terms if i == equation]
            total += sum(term if degree else prices.PARAMETER for degree in degrees)
            total += prices.DEGREE * (max([1, *degrees]) - 1)
        return total

    def texts(self, library: Library) -> list[list[tuple[str, str]]]:
        """For each equation, its coefficients' names with their terms."""
        bases = [
            f"({x} - {library.name('m', i)})" if i in self.centred else x
            for i, x in enumerate(library.variables)
        ]
        return [
            [
                (library.coefficient(i, k), library.terms[k].text(bases))
                for i, k in self.terms
                if i == equation
            ]
            for equation in range(len(bases))
        ]


@dataclass(frozen=True)
class Structure:
    drift: Drift
    forms: tuple[Form, ...]
    correlated: tuple[tuple[int, int], ...] = ()
    extras: Additions = field(default_factory=Additions)

    def price(self, library: Library) -> float:
        driven = [form.text != "0" for form in self.forms]
        variables = SimpleNamespace(suffixes=[""] * len(driven), driven=driven)
        added = [addition.parameters(variables) for addition in self.extras]
        return (
            self.drift.price(library)
            + sum(form.price for form in self.forms)
            + prices.one_of(len(driven)) * len(self.correlated)
            + sum(prices.one_of(len(ADDITIONS)) + 2 * (len(names) - 1) for names in added)
        )

    def model(self, library: Library) -> Model:
        names, drifts, diffusions = library.variables, [], []
        bounds: dict[str, Limits] = {}
        for i, (terms, form) in enumerate(zip(self.drift.texts(library), self.forms, strict=True)):
            parts = (name if text == "1" else f"{name}*{text}" for name, text in terms)
            drifts.append(" + ".join(parts) or "0")
            own = {stem: library.name(stem, i) for stem in SHAPE_PARAMETERS}
            diffusions.append(form.text.format(x=names[i], **own))
            bounds |= {own["q"]: (0, None)} if "q" in form.grid else {}
        # A typed term such as log(x) leaves the domain to the model.
        typed = not any(any(term.powers) for term in library.terms)
        domains = [None if typed and f.domain == REAL_LINE else f.domain for f in self.forms]

        def by_variable(values: Any) -> Any:
            return dict(zip(names, values, strict=True)) if len(names) > 1 else values[0]

        return Model(
            by_variable(drifts),
            by_variable(diffusions),
            by_variable(domains),
            bounds,
            correlation={
                (names[i], names[k]): correlation(library, i, k) for i, k in self.correlated
            },
            wrap=by_variable(library.wraps),
            title="Discovered model",
            extras=self.extras,
        )


def correlation(library: Library, i: int, k: int) -> str:
    return library.name("rho" + f"{i + 1}{k + 1}" * (len(library.variables) > 2))


class Proposal(NamedTuple):
    """A structure to fit. A new addition's parameters are not among the starting `values`."""

    structure: Structure
    values: Mapping[str, float]
