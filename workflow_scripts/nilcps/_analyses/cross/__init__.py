"""Cross-spectra of the ILC maps with other maps."""
