"""The needlet, harmonic and pixel ILCs of one sky."""
