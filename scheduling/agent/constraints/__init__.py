"""A scenario's rules of security and its users' constraints, as parts of a `Problem`."""
