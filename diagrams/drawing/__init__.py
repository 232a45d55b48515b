"""A diagram's graph as a picture or as text."""
