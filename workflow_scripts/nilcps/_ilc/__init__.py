"""Needlet filters, ILC weights and direct propagation."""
