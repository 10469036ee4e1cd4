"""The graph, the boxes drawn on it, and the report. Nothing here knows a file format."""
