"""`fit`, its result, and the registry of methods."""
