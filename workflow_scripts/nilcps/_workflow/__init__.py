"""What the Snakefile needs: the jobs of a config, their commands and their resources."""
