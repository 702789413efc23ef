"""The comparison of the terms with direct propagation."""
