"""What one cell is: missing, a number, a date or a word."""
