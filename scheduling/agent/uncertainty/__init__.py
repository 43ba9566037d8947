"""Deciding where the forecast may be wrong."""
