"""Lessons as web pages that need no server and no network."""
