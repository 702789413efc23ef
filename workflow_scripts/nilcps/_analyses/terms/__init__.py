"""The terms of the formula, and the error budget."""
