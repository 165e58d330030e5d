"""The Join Order Benchmark: query times under stock estimates and under each kind of summary."""
