# snakemake --profile profiles/slurm. docs/clusters.md shows how to add an account and a partition.

executor: slurm
jobs: 100
cores: 16 # the most that one submission asks for
local-cores: 2 # for the few jobs that take a second, on the submitting host
retries: 2 # each doubles the memory and the run time; bad input is not retried
latency-wait: 60

# How many small jobs share one submission.
group-components:
  terms: 32
  legs: 32
  sums: 32
  weights: 4
  figures: 16
  scans: 4
  skies: 8
  batches: 2
  fiducial: 5
  miscalibrations: 8

# The plugin runs a group's jobs one after another. With one slot, a group asks for the CPUs and
# memory of one job, and for the run time of all.
resources:
  group_slots: 1
set-resource-scopes:
  group_slots: local
