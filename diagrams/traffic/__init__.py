"""The traffic application: scenarios, data files, studies and their reports."""
