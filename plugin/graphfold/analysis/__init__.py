"""Questions asked of models."""
