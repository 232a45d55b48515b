"""What the command line shows of runs and roads: tables and figures."""
