"""Every check that needs no job. `nilcps check` runs these."""
