"""What the author meant: the modules of a graph, from its names and its data flow."""
