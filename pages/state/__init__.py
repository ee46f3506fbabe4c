"""One visitor's settings, and how they are stored."""
