"""What the settings lead to, computed when needed and kept."""
