"""From forecasts and state to a window, and from a plan to set-points."""
