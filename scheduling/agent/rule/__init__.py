"""A dispatch rule in a run: it answers the step that it is in."""
