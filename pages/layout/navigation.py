"""The product's name, and its pages in groups."""

from pathlib import Path

import streamlit as st

GROUPS = {
    "Estimate": ("fit", "data"),
    "Operator": ("basis", "landscape", "spectrum"),
    "Model": ("check", "discover", "change", "forecast"),
    "Study": ("compare", "learn"),
}
ROUTES = tuple(route for routes in GROUPS.values() for route in routes)

_PAGES = Path(__file__).parent.parent
_ASSETS = _PAGES.parent / "assets"
# Streamlit's own sections are menus, which hide their pages behind a second click. So the links
# stay in one row, and the style sheet writes each group's name above its first.
_STYLE = (_PAGES / "layout" / "style.css").read_text("utf-8") + "".join(
    f'.rc-overflow-item:nth-child({ROUTES.index(routes[0]) + 1}) {{ --group: "{title}"; '
    "--parted: 1; }\n"
    for title, routes in GROUPS.items()
)


def path_of(route: str) -> Path:
    return _PAGES / f"{route}.py"


def draw() -> st.Page:
    """Returns the page that was asked for."""
    pages = [
        st.Page(path_of(route), title=route.title(), default=route == "fit") for route in ROUTES
    ]
    return st.navigation(pages, position="top")


def dress(page: st.Page) -> None:
    st.set_page_config(f"{page.title} · koopcore", _ASSETS / "icon.svg", layout="wide")
    st.logo(_ASSETS / "logo.svg", size="large")
    st.html(f"<style>{_STYLE}</style>")
