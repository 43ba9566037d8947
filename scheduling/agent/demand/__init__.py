"""Holding a demand peak down when the load is not known beforehand."""
