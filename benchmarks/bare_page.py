"""The least that Streamlit can do: one slider, and `?charts=` small line charts that follow it."""

import numpy as np
import plotly.graph_objects as go
import streamlit as st

st.set_page_config(layout="wide")
n = st.sidebar.slider("N", 1, 24, 16, key="n")
x = np.linspace(0, 1, 200)
for k, column in enumerate(st.columns(int(st.query_params["charts"]))):
    column.plotly_chart(go.Figure(go.Scatter(x=x, y=np.sin(n * x + k))), key=f"chart-{k}")
