"""Linear hyperbolic systems on an interval: kernels and schemes. Nothing here knows of traffic."""
