"""Acyclic k-way partitioning with the least edge cut. Parts are numbered along the edges."""
