"""How much of a measurement's variation is the test system's own: Gauge R&R and type 1 studies."""
