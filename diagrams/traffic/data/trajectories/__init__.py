"""Rows for each vehicle and time: placed along one road, and binned."""
