"""The koopcore dashboard: `streamlit run app.py`."""
