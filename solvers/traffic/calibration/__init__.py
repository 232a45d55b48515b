"""From measured traffic to a `Freeway`. `fitted_road.py` has the steps in order."""
