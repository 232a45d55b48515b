"""From wired blocks to numbers: checks, exact time, and the run. Nothing here knows of traffic."""
