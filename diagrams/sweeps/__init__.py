"""Many variations of one diagram, run in parallel and kept so that a sweep can resume."""
