"""How a job runs its step: its arguments, its log, and the warm process that forks it."""
