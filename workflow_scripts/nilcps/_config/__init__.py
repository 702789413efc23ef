"""The config: its keys, its validation and its conversion from other codes."""
