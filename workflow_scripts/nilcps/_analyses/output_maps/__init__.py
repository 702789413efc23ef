"""The maps of a release: each split's, each component's share, and the mask that they carry."""
