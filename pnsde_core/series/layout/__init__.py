"""This package turns a file's bytes into named columns of text."""
