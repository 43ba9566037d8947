"""The keys of a scenario file, declared with their units and checks."""
