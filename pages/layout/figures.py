"""A figure as it is sent to the browser, in a form that is drawn once and not twice.

Streamlit hands Plotly each new figure, and then a copy of it. Plotly draws the copy too, unless it
can tell that nothing has changed. It cannot if there is a template, which Streamlit's theme is, or
an array in binary, or no `datarevision`. So the look is set here, and style.css adapts it.
"""

import zlib
from typing import Any

import plotly.graph_objects as go
import plotly.io

# Readable on white and on black, as a saved picture has it. style.css finds text by this colour.
_INK = "#757B86"
_CLEAR, _FAINT = "rgba(0,0,0,0)", "rgba(128,128,128,0.14)"
_GRID_3D = "rgba(128,128,128,0.33)"
_FONT = {"color": _INK, "family": '"Source Sans", sans-serif', "size": 12}
_LOOK = {
    "font": _FONT,
    "paper_bgcolor": _CLEAR,
    "plot_bgcolor": _CLEAR,
    "legend": {"valign": "top"},
    "hoverlabel": {"align": "left", "bgcolor": "#31333F", "font": _FONT | {"color": "white"}},
    "modebar": {"bgcolor": _CLEAR, "color": _INK, "activecolor": "#2B8CD0"},
}
_AXIS: dict[str, Any] = {"title": {"font": {"size": 13}}}
_AXIS |= dict.fromkeys(("gridcolor", "zerolinecolor", "tickcolor"), _FAINT)
_BY_PREFIX = {
    "xaxis": _AXIS | {"showgrid": False, "zeroline": False, "automargin": True},
    "yaxis": _AXIS | {"automargin": True},
    "scene": dict.fromkeys(("xaxis", "yaxis", "zaxis"), _AXIS | {"gridcolor": _GRID_3D}),
}
# What Streamlit would set after the first drawing.
_CLICKABLE = {"clickmode": "event+select", "dragmode": "pan"}


class Sent(go.Figure):
    """Only for `st.plotly_chart`, which asks a figure for nothing but `to_dict`."""

    def __init__(self, figure: go.Figure, clickable: bool) -> None:
        layout = _over(_LOOK | (_CLICKABLE if clickable else {}), figure.layout.to_plotly_json())
        layout.pop("template", None)
        for name, part in layout.items():
            layout[name] = _over(_BY_PREFIX.get(name.rstrip("0123456789")), part)
        content = {"data": [trace.to_plotly_json() for trace in figure.data], "layout": layout}
        layout["datarevision"] = zlib.crc32(plotly.io.to_json(content, validate=False).encode())
        object.__setattr__(self, "_content", content)

    def to_dict(self) -> dict[str, Any]:
        return self._content


def _over(usual: Any, given: Any) -> Any:
    if not (isinstance(usual, dict) and isinstance(given, dict)):
        return given
    return usual | {name: _over(usual.get(name), part) for name, part in given.items()}
