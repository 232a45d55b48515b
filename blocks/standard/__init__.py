"""General-purpose blocks. They take on the type of the signal that they are wired to."""
