"""What the search chooses: a model with no numbers in it yet, and its price."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from koopcore.models.additions import Additions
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
        choices = len(library.variables) * len(library.terms)
        terms = sum(prices.term(library.terms[k].degree, choices) for _, k in self.terms)
        # Where powers about 0 will do they are plainer to read, so a centre costs more than x².
        optional = prices.term(2, choices) + 0.5
        near = library.near_origin
        return terms + sum(optional if near[i] else prices.PARAMETER for i in self.centred)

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
    # Whether the inputs are held between rows, or else linear.
    held: bool = False

    def price(self, library: Library) -> float:
        """Without the additions, whose parameters only the model can count."""
        noises = sum(form.price for form in self.forms)
        correlations = prices.one_of(len(self.forms)) * len(self.correlated)
        return self.drift.price(library) + noises + correlations

    def model(self, library: Library) -> Model:
        names, drifts, diffusions = library.variables, [], []
        bounds: dict[str, Limits] = {}
        for i, (terms, form) in enumerate(zip(self.drift.texts(library), self.forms, strict=True)):
            parts = (name if text == "1" else f"{name}*{text}" for name, text in terms)
            drifts.append(" + ".join(parts) or "0")
            shape = {stem: library.name(stem, i) for stem in SHAPE_PARAMETERS}
            diffusions.append(form.text.format(x=names[i], **shape))
            bounds |= {shape["q"]: (0, None)} if "q" in form.grid else {}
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
            inputs=dict.fromkeys(library.inputs, "hold" if self.held else "linear"),
        )


def correlation(library: Library, i: int, k: int) -> str:
    return library.name("rho" + f"{i + 1}{k + 1}" * (len(library.variables) > 2))


class Proposal(NamedTuple):
    """A structure to fit. A new addition's parameters are not among the starting `values`."""

    structure: Structure
    values: Mapping[str, float]
