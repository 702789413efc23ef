"""Aperture photometry of the ILC maps on catalogues."""
