"""An emulated DA-07: the station, its memory and its own RS-485 bus."""
