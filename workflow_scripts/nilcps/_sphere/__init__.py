"""Fields on the sphere: coefficients, transforms, spectra and mode coupling."""
