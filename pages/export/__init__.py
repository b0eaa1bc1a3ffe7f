"""This package writes lessons as web pages that need no server and no network."""
