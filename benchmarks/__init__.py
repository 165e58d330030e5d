"""The benchmarks. Each module is a part of `make bench`, and `rig` is what they work with."""
