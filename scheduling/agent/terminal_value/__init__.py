"""What a window leaves behind, and its value: stored energy, running units and peaks."""
