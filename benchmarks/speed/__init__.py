"""Cycle time against the floor of each wire and against other tools, side by side in one run."""
