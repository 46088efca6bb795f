"""Benchmarks and experiments. Run them with `make bench`, or as `python -m bench NAME`."""
