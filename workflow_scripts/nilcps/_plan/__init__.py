"""What a config asks for: its analyses, their files, and the cost of their jobs."""
