"""Linear models of a diagram, and the operating points about which they are taken."""
