"""The spectral index of the CIB that follows a tracer."""
