"""From vehicles' samples to one road, and to fields on it."""
