"""This package judges whether a fit can be believed. One function answers each question."""
