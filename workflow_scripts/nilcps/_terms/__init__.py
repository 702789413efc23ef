"""The terms of Surrao & Hill's formula, and what is built from the same legs."""
