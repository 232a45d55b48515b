"""A road between its detectors, from their readings alone: kriging and adaptive smoothing."""
