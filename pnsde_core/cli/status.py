"""This module names the command's exit statuses."""

PASSED, WARNINGS, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
