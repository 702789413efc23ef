"""Sky components, their spectral responses and their simulation."""
