"""Blocks for a freeway: plants, transforms, controllers, observers, sensors and the ramp meter."""
