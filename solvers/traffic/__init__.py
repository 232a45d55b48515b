"""The multi-class Aw-Rascle model with area occupancy."""
