"""Blocks that are nearly the same as a pattern, and how they differ."""
