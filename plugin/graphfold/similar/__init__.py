"""Where `analysis.similar` was in the first release."""
