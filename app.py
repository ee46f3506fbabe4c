"""The dashboard. Start it with `koopcore`, or with `streamlit run app.py`."""

import pages  # noqa: F401
from pages.controls import shell

shell.run()
