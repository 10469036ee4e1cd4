"""From a graph to a fold: miners, stacks, names and verification."""
