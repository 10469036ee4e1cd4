"""The shapes of one run of a TensorFlow graph, worked out without TensorFlow."""
