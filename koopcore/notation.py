"""How parameter names, numbers and units are written for people."""

import math
import re
from collections.abc import Iterable

_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Sigma Phi Psi Omega"
)
_GREEK = dict(zip(_NAMES.split(), "αβγδεζηθικλμνξρστυφχψωΓΔΘΛΞΣΦΨΩ", strict=True))
_GREEK_NAMES = {letter: name for name, letter in _GREEK.items()}
_PLURAL_TIME = r"^(year|month|week|day|hour|minute|\w*second|frame)s$"
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def _split(name: str) -> tuple[str, str]:
    match = re.fullmatch(r"([^_]+?)(?:_(.+)|([0-9]*))", name)
    return (match[1], match[2] or match[3]) if match else (name, "")


def symbol(name: str) -> str:
    """theta1 as θ₁."""
    stem, index = _split(name)
    stem = _GREEK.get(stem, stem)
    return stem + (index.translate(_SUBSCRIPTS) if index.isdigit() or not index else f"_{index}")


def latex_symbol(name: str) -> str:
    stem, index = _split(name)
    stem = _GREEK_NAMES.get(stem, stem)
    if stem in _GREEK:
        stem = "\\" + stem
    elif len(stem) > 1:
        stem = rf"\mathit{{{stem}}}"
    return f"{stem}_{{{index.replace('_', ',')}}}" if index else stem


def number(value: float, error: float = math.nan) -> str:
    """Four significant digits, or as many as show two of `error`; a dash for NaN."""
    if math.isnan(value):
        return "–"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if value == 0:
        return "0"
    digits = 4
    if math.isfinite(value) and 0 < error < math.inf:
        digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    digits = min(max(digits, 2), 15)
    if 1 <= abs(value) < 1e7:
        digits = max(digits, len(str(int(abs(value)) + 1)))
    text = f"{value:#.{digits}g}" if error > 0 else f"{value:.{digits}g}"
    return re.sub(r"e\+?(-?)0*", r"e\1", text).replace(".e", "e").rstrip(".")


def span(value: float, error: float, ends: tuple[float, float]) -> str:
    """An interval, each end to the digits of `error`, or fewer if it lies much further out."""
    return " to ".join(number(end, max(abs(end - value) / 10, error)) for end in ends)


def latex_number(value: float, error: float = math.nan) -> str:
    text = re.sub(r"e(-?\d+)", r" \\times 10^{\1}", number(value, error))
    return rf"\left({text}\right)" if value < 0 or "times" in text else text


def unit(powers: Iterable[tuple[str, float]]) -> str:
    """[("%", 1), ("years", -0.5)] as %/√year."""
    above: list[str] = []
    below: list[str] = []
    for name, power in powers:
        size = round(abs(power), 2)
        name = re.sub(_PLURAL_TIME, r"\1", name)
        name = f"({name})" if re.search(r"[ /^]", name) else name
        text = {0.5: f"√{name}", 1: name, 2: f"{name}²", 3: f"{name}³"}.get(size)
        if size:
            (above if power > 0 else below).append(text or f"{name}^{size:g}")
    denominator = f"({'·'.join(below)})" if len(below) > 1 else "".join(below)
    return f"{'·'.join(above) or '1'}/{denominator}" if below else "·".join(above)


def listing(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last
