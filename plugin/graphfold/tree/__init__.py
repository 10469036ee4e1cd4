"""The result: boxes, how they nest, their pages and names, the proof and the report."""
