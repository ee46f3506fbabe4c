"""Questions to ask of a finished fit."""
