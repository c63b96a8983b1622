"""What lies between runs: the route of a unit, its repairs and parts, and trust in the fixture."""
