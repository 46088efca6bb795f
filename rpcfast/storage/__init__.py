"""Saving and loading results: the archive, and the versions of its format."""
