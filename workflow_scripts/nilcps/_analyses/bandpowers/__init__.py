"""Bandpowers, their budget, their null tests and the SACC file."""
