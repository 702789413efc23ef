"""What `Ilc`, `Weights` and `Workspace` need for a user's own arrays. No job loads this."""
