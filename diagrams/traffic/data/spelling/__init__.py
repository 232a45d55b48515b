"""Numbers, names, times and directions, as people spell them."""
