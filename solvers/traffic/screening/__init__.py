"""Checks of traffic data against physics."""
