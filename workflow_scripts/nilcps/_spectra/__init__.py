"""Tidy tables of the terms, the closure check and the error budget."""
