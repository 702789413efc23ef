"""What the Snakefile needs: the commands of jobs, their digests, and the start of a run."""
