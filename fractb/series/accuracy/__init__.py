"""A series' values, their error, and the range in which they hold."""
