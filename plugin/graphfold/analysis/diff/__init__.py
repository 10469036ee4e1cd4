"""What changed between two models, each change said once."""
