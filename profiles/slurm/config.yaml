# snakemake --profile profiles/slurm. docs/clusters.md shows how to add an account and a partition.

executor: slurm
jobs: 100
cores: 16 # the most that one submission asks for
local-cores: 2 # for the few jobs that take a second, on the submitting host
retries: 2 # each retry doubles the memory and the run time
latency-wait: 60

# How many small jobs share one submission.
group-components:
  terms: 64
  legs: 32
  sums: 32
  weights: 4
  figures: 16
  scans: 4
  skies: 8
