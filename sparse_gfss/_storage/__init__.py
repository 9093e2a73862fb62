"""The saved format, kept apart from the working classes."""
