"""Figures, drawn from tables and fields."""
