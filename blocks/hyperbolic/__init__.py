"""A plant, a controller and an observer for any `HyperbolicSystem`."""
