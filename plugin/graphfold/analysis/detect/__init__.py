"""`detect-subgraph`: the repeats of a model as lists of names, for users of SubgraphDetection."""
