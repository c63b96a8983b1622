"""Where a run's cycle time went: `reading` cuts it into stretches, `costs` splits each, `summary` adds up."""
