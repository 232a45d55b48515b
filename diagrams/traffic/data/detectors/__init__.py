"""Readings at fixed places: put on a grid, screened, and added up to a road."""
