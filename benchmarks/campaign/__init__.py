"""Many emulated units under random line faults, each judged against its emulator's true state."""
