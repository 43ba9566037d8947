"""What lies beyond a window: a coarse plan of the weeks ahead, and the values taken from it."""
