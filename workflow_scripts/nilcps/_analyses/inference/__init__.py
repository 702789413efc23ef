"""Simulation-based inference of amplitudes and r."""
