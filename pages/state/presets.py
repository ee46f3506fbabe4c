"""Finished set-ups to start from."""

from koopcore.studies import paper
from pages.state.options import Options, encode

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
        "The 10-year Treasury rate": Options(
            model="ckls", source="example", basis="hermite", n=5, method="constrained"
        ),
        "El Niño, less its annual cycle": Options(
            source="example", example="el_nino", season="1", basis="hermite", n=3
        ),
    }.items()
}

BASIS_FOR: dict[str, dict[str, object]] = {}
