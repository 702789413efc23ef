"""The jobs that make what all analyses share: components, weights, legs and the workspace."""
