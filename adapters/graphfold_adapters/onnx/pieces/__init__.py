"""Cutting nodes out of a model, as a model that runs."""
