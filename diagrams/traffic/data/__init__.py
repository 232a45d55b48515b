"""Traffic data files, read with pandas into `TrafficData`."""
