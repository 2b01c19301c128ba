"""Frames, network namespaces and runners for the tests, the examples and the benchmark."""
