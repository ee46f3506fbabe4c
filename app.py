"""The dashboard. Start it with `koopcore`, or with `streamlit run app.py`."""

from pages.controls import shell

shell.run()
