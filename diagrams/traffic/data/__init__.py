"""Traffic data files, read with pandas into `TrafficData`.

`reader` is the entry. `opening` makes a table of each source, with `files` and `formats`. `meaning` says what its
columns are. `pile` hands its rows to `detectors` or `trajectories`; bare numbers go to `matrices`.
"""
