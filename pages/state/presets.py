"""Finished set-ups to start from."""

from typing import Any

from koopcore.models.catalogue import SYSTEMS
from koopcore.studies import lessons, paper
from pages.state.options import CUSTOM, SYSTEM, Options, encode

# Where each system opens. Five functions, which suit one variable, say little in a plane.
_PLANAR = {"basis": "rbf", "n": 24, "largest": 48, "method": "constrained"}
BASIS_FOR: dict[str, dict[str, Any]] = dict.fromkeys((*SYSTEMS, SYSTEM), _PLANAR)
# Polynomials are a linear system's own eigenfunctions.
BASIS_FOR["rotation"] = _PLANAR | {"basis": "hermite", "n": 10}
# Wider functions hold the constant, without which a slow mode seems to leak away.
BASIS_FOR["three_wells"] = _PLANAR | {"n": 30, "width": 1.4}
# Where the noise is weak, the error of narrow functions would pass for diffusion.
BASIS_FOR |= dict.fromkeys(("lotka_volterra", "heston", "lorenz"), _PLANAR | {"width": 2.0})

# A model with a reading is matched on that and its delay, which polynomials suit.
_DELAYED = {"basis": "hermite", "n": 10, "method": "constrained"}
BASIS_FOR |= {name: _DELAYED for name, model in SYSTEMS.items() if model.observe}

TIPPING = Options(
    generator=CUSTOM,
    generator_formulas={"drift": lessons.FOLD, "diffusion": "sigma"},
    truth=lessons.fold_truth(),
    dt=str(lessons.FOLD_STEP),
    steps=lessons.FOLD_STEPS,
    x0=0.0,
    window=lessons.FOLD_WINDOW,
)
# The others show on whichever page is open.
PAGE_FOR = {"Nearing a tipping point": "change"}

PRESETS = {
    title: encode(options)
    for title, options in {
        "The paper's Ornstein–Uhlenbeck": Options(steps=500, n=3),
        "The paper's bounded process": Options(
            model="bounded",
            steps=round(paper.SIZES["full"].duration / paper.BOUNDED_STEP),
            dt="1/4096",
            basis="chebyshev",
            n=16,
            largest=48,
        ),
        "A double well": Options(
            model="double_well", steps=16_000, basis="spline", n=10, j=4, method="constrained"
        ),
        "A limit cycle": Options(model="hopf", **BASIS_FOR["hopf"]),
        "Two wells in a plane": Options(
            model="double_well_2d", steps=16_000, **BASIS_FOR["double_well_2d"]
        ),
        "Three wells in a plane": Options(
            model="three_wells", steps=20_000, spectrum_view="sets", **BASIS_FOR["three_wells"]
        ),
        "An epidemic, counted daily": Options(
            model="sir", steps=60, derived="R0 = beta/gamma", **BASIS_FOR["sir"]
        ),
        "A heated building": Options(
            model="building",
            steps=480,
            derived="time constant = Ro*Cw",
            scenario={"To": "5", "P": "2200"},
            versus={"To": "5", "P": "0"},
            **BASIS_FOR["building"],
        ),
        "A drug in six patients": Options(
            model="absorption",
            steps=48,
            paths=6,
            derived="half-life = log(2)/ke",
            **BASIS_FOR["absorption"],
        ),
        "Nearing a tipping point": TIPPING,
        "The 10-year Treasury rate": Options(
            model="ckls", source="example", basis="hermite", n=5, method="constrained"
        ),
        "El Niño, less its annual cycle": Options(
            source="example", example="el_nino", season="1", basis="hermite", n=3
        ),
        "US unemployment and growth": Options(
            model=SYSTEM,
            variables="u, g",
            drifts={"u": "a*(m - u) + b*(n - g)", "g": "c*(u - m) + d*(n - g)"},
            diffusions={"u": "sigma_u", "g": "sigma_g"},
            correlations={"u,g": "rho"},
            source="example",
            example="us_economy",
            columns={"u": "Unemployment (%)", "g": "Growth (%)"},
            basis="hermite",
            n=6,
            method="constrained",
        ),
    }.items()
}
