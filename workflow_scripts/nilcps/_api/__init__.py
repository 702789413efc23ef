"""The public functions and classes, exported by nilcps."""
