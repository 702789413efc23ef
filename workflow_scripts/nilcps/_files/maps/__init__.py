"""From a file to a map. A reader for each layout lists its planes, and the header chooses."""
