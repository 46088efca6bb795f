"""The survey: ordinary inputs crossed with every entry point."""
