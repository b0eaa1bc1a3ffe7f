"""This package is the page Ask. Its script is page.py."""
