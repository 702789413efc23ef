"""The objects that the steps, `analyse` and users share: `Ilc`, `Weights` and `Workspace`."""
