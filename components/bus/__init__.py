"""Settling a step: set-points and the truth in, a balanced dispatch out."""
