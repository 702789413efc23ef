"""Coupling matrices for a pair of components."""
