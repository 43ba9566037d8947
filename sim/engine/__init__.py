"""What runs the simulators: the roster, the wiring and the stepping."""
