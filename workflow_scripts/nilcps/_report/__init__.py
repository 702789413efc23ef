"""What a run tells its user: a few lines, and one HTML page."""
