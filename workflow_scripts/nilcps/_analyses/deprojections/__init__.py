"""The comparison of constrained ILCs that deproject different responses."""
