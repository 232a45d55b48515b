"""The planner: a smooth model of the road, its adjoint, and the search for a plan within the actuators' limits."""
