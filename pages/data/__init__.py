"""This package is the page Your data. Its script is page.py."""
