"""Watches a stream against its own history."""
