"""The survey: ordinary inputs crossed with every entry point, to find faults that nobody has named."""
