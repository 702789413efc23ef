# Snakemake reads this for every run of the workflow.

# A killed run resumes by itself. The Snakefile takes a lock that ends with its process.
rerun-incomplete: true
nolock: true
# The default scheduler starts a solver for every batch of jobs, which takes longer than a term.
scheduler: greedy
