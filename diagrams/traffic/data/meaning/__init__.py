"""What a table's columns mean, and its rows in SI units."""
