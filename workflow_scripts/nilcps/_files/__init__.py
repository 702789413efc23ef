"""File formats, ours and other people's."""
