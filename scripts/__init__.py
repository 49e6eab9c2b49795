"""Helpers shared by the demo, the benchmark and the cluster tests."""
