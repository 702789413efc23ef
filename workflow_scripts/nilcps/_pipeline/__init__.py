"""The stages from a sky to its parameters. The workflow's steps and ``analyse`` both call these."""
