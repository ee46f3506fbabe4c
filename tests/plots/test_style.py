import plotly.graph_objects as go

from koopcore.plots import style


def test_figures_do_not_need_plotlys_private_argument(monkeypatch):
    real = go.Figure
    monkeypatch.setattr(go, "Figure", lambda content: real(content))
    assert style.figure([style.line([1, 2], [3, 4], "a", style.DATA)]).data[0].y == (3, 4)
