"""The words and controls of each lesson on the Learn page."""
