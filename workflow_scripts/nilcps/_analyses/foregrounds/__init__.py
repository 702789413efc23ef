"""GNILC's foreground maps, and the template of the ILC's residual."""
