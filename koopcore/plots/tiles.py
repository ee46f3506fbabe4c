"""Functions of several variables, as small pictures on a plane.

All the pictures of a figure are tiles of one image, whose palette joins three scales end to end. A
browser draws that much faster than heat maps, and smooths it after colouring, so a phase shows no
seam.
"""

import base64
import io
import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import plotly.graph_objects as go
from PIL import Image, ImageColor

from koopcore.analysis.plane import Plane, plane_names, plane_of
from koopcore.analysis.projection import Projection
from koopcore.analysis.spectrum import Eigensystem, Spectrum
from koopcore.notation import number, symbol
from koopcore.numerics import small_matrices
from koopcore.plots import style

_SCALES = {
    "value": ["#5B2FB8", "#9E7BE8", "#E9E6EA", "#F08B76", "#C22D20"],
    "modulus": ["#1B2A5C", "#25629B", "#2F9DB5", "#8AD1BF", "#F3F0C0"],
    # Once round, light to dark and back, so that it reads without its hues too.
    "phase": [
        "#43276F", "#3F55B5", "#3A94CC", "#84D0CB", "#F6EBB4", "#F5B04F", "#E2683F", "#A5306B",
        "#43276F",
    ],
}  # fmt: skip
# A cell is one byte: 0 where there is no data, and then this many shades for each scale.
_SHADES = 85
_MOST_COLUMNS, _MOST_FUNCTIONS = 4, 48

_Label = tuple[float, float, str, int, str]


def _coded(kind: str, shares: np.ndarray) -> np.ndarray:
    """Places from 0 to 1 on one of the scales, as places on the joined one."""
    shades = np.round((_SHADES - 1) * np.clip(shares, 0, 1))
    return np.nan_to_num(1 + _SHADES * list(_SCALES).index(kind) + shades)


def _label(words: str, x: float, y: float, size: int = 14, side: str = "middle center") -> _Label:
    return x, y, words, size, side


@cache
def _palette() -> bytes:
    return bytes(3) + bytes(
        round(np.interp(shade, np.linspace(0, _SHADES - 1, len(colours)), channel))
        for colours in _SCALES.values()
        for shade in range(_SHADES)
        for channel in zip(*map(ImageColor.getrgb, colours), strict=True)
    )


def _image(z: np.ndarray) -> style.Trace:
    picture, png = Image.fromarray(z), io.BytesIO()
    picture.putpalette(_palette())
    picture.save(png, "png", transparency=0, compress_level=1)
    source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
    return {"type": "image", "source": source, "zsmooth": "fast"} | style.NO_HOVER


def _mosaic(
    z: np.ndarray, labels: list[_Label], axes: Sequence[style.Trace], **layout: Any
) -> go.Figure:
    # As annotations, each label would make the browser lay the page out again.
    x, y, words, sizes, sides = zip(*labels, strict=True)
    text: style.Trace = {"type": "scatter", "mode": "text", "x": x, "y": y, "text": words}
    text |= {"textfont": {"size": sizes}, "textposition": sides, "cliponaxis": False}
    fixed = {"showgrid": False, "fixedrange": True, "constrain": "domain"}
    across = axes[0] | fixed | {"range": [-0.5, z.shape[1] - 0.5]}
    up = axes[1] | fixed | {"range": [-0.5, z.shape[0] - 0.5], "scaleanchor": "x"}
    up |= {"constraintoward": "top"}
    return style.figure(
        [_image(z), text | style.NO_HOVER], xaxis=across, yaxis=up, showlegend=False, **layout
    )


def _ticks(plane: Plane, k: int, starts: Any) -> style.Trace:
    """An axis that repeats two or three round values along each tile."""
    cells = (plane.x, plane.y)[k]
    low, high = cells[[len(cells) // 14, -1 - len(cells) // 14]]
    steps = 10 ** np.floor(np.log10(high - low)) * np.array([0.1, 0.2, 0.5, 1, 2, 5])
    each = (np.arange(np.ceil(low / step), np.floor(high / step) + 1) * step for step in steps)
    values = next(values for values in each if len(values) <= 3)
    values = values[::2] if len(values) == 3 and len(cells) < 60 else values
    places = np.add.outer(starts, np.interp(values, cells, np.arange(len(cells)))).ravel()
    labels = [f"{value + 0:.6g}".replace("-", "−") for value in values] * len(starts)
    title = style.column_title(plane.columns[k]) + style.mean_over(plane.others * (k == 0))
    return style.axis(
        title, tickvals=places, ticktext=labels, ticks="outside", ticklen=3, tickangle=0
    )


@small_matrices()
def basis_tiles(projection: Projection, plane: Sequence[str] | None, height: int) -> go.Figure:
    """Each function on a scale of its own: violet for negative, and red for positive."""
    names, basis = plane_names(projection.state.variables, plane), projection.operators.basis
    count = min(basis.n, _MOST_FUNCTIONS)
    side = 64 if count <= 15 else 48
    sheet = plane_of(projection.state, names, side)
    columns = min(math.ceil(math.sqrt(1.7 * count)), count)
    rows = -(-count // columns)
    across = round(1.08 * side)
    down = round((1.2 if count <= 15 else 1.32) * side)
    z, labels = np.zeros((rows * down, columns * across), np.uint8), []
    for k, picture in enumerate(sheet.picture(basis(sheet.points)[:count])):
        left, bottom = k % columns * across, (rows - 1 - k // columns) * down
        shares = 0.5 + picture / (2 * np.nanmax(np.abs(picture)) + 1e-300)
        z[bottom : bottom + side, left : left + side] = _coded("value", shares)
        labels.append(
            _label(symbol(f"psi{k + 1}"), left + side / 2, bottom + (side + down) / 2, 13)
        )
    axes = [
        _ticks(sheet, 0, across * np.arange(0, columns, 1 + columns // 5)),
        _ticks(sheet, 1, down * np.arange(rows)),
    ]
    if count < basis.n:
        axes[0]["title"]["text"] += f" (the first {count} of {basis.n} functions)"
    return _mosaic(z, labels, axes, height=height, margin=style.MARGIN | {"t": 12})


def _columns(data: Eigensystem, first: int) -> list[tuple[int, str]]:
    """The mode and the kind of each column. A pair is drawn once, and the constant not at all."""
    total, titled = len(data.functions), list[tuple[int, str]]()
    start = max(min(first - 1, total - 4), 0)
    for k in range(start, total):
        picture, turn = data.functions[k], data.values[k].imag
        flat = (
            total > 1 and (k == 0 or abs(data.values[k] - 1) < 1e-9) and np.nanstd(picture) < 0.25
        )
        if not (flat or (turn < 0 and k > start)):
            kinds = ["modulus", "phase"] if abs(turn) > 1e-12 else ["value"]
            if len(titled) + len(kinds) > _MOST_COLUMNS:
                break
            titled += [(k, kind) for kind in kinds]
    return titled


def _rate(rate: complex) -> str:
    real, turn = (number(float(f"{part:.3g}")) for part in (rate.real, abs(rate.imag)))
    return (real + f" ± {turn}i" * bool(abs(rate.imag) > 1e-9 * abs(rate))).replace("-", "−")


def mode_tiles(spectrum: Spectrum, first: int, height: int) -> go.Figure:
    """A column's two pictures share the scale above them."""
    plane, matched = spectrum.plane, spectrum.matched
    assert plane and matched
    columns, side = _columns(spectrum.data, first), len(plane.x)
    across, down = round(1.06 * side), round(1.17 * side)
    key, inset = 2 * down + 2, side // 4
    z = np.zeros((key + 9, (len(columns) - 1) * across + side), np.uint8)
    rows = [
        (spectrum.data_label, spectrum.data, down),
        ("Model", matched, 0),
    ]
    labels = []
    for column, (k, kind) in enumerate(columns):
        left, name = column * across, symbol(f"phi{k + 1}")
        pictures = np.array([spectrum.data.functions[k], matched.functions[k]])
        top = float(f"{np.fmax(np.nanquantile(np.abs(pictures), 0.95), 1.4):.2g}")
        title, ends, shares = {
            "value": (name, (f"−{top:g}", f"{top:g}"), 0.5 + pictures.real / (2 * top)),
            "modulus": (f"Modulus of {name}", ("0", f"{top:g}"), np.abs(pictures) / top),
            "phase": (f"Phase of {name}", ("−π", "π"), 0.5 + np.angle(pictures) / (2 * np.pi)),
        }[kind]
        for (source, system, bottom), share in zip(rows, shares, strict=True):
            z[bottom : bottom + side, left : left + side] = _coded(kind, share)
            if kind != "phase":
                middle = left + side / 2 + across / 2 * (kind == "modulus")
                words = f"<b>{source}</b>: {_rate(system.rates[k])}"
                labels.append(_label(words, middle, bottom + 1.06 * side, 13))
        z[key : key + 4, left + inset : left + side - inset] = _coded(
            kind, np.linspace(0, 1, side - 2 * inset)
        )
        labels += [
            _label(
                title + (", noise" if spectrum.noise[k] else ", dropped" * (k >= spectrum.kept)),
                left + side / 2,
                key + 8,
                side="top center",
            ),
            _label(ends[0], left + inset - 3, key + 1, 12, "middle left"),
            _label(ends[1], left + side - inset + 2, key + 1, 12, "middle right"),
        ]
    axes = _ticks(plane, 0, across * np.arange(len(columns))), _ticks(plane, 1, [0, down])
    return _mosaic(z, labels, axes, height=height, margin=style.MARGIN | {"l": 56, "t": 32})
