"""From bandpowers to parameters: summaries, their calibration on simulated skies, and checks."""
