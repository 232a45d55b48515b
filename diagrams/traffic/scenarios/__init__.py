"""Scenario files: the short way to a standard loop."""
