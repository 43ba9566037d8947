"""The linear relaxation of a window: a search for large fleets, and a proof."""
