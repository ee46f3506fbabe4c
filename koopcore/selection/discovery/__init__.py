"""From data to the simplest model that it supports. `discover.py` is the way in."""
