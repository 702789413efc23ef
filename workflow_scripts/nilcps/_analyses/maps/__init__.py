"""The ILC maps, with the figures and tables of their inputs and weights."""
