"""Scenarios. Loading runs one way, a file for each stage:

text (source, draft) -> checked values (checked) -> blocks (parts) -> diagram (loop)
"""
