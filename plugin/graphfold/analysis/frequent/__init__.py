"""Frequent connected subgraphs of a set of graphs."""
