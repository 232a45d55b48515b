"""What is asked of a scenario or of data: analyses, comparisons, sweeps and calibrations."""
