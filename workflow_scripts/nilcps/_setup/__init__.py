"""From validated settings and the files they name to the arrays of the numerical layers."""
