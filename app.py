"""The dashboard. Start it with `koopcore`, or with `streamlit run app.py`."""

from pages.shared import shell

shell.run()
