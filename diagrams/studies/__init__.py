"""Many runs at once: metrics, comparisons and sweeps."""
