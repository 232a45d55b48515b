"""What a run leaves: labelled signals that plot, save and load."""
