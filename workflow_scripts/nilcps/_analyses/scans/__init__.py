"""The error budget as a component's amplitude changes."""
