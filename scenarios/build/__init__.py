"""From checked keys to components."""
