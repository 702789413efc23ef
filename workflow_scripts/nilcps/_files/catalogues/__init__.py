"""Catalogues of objects on the sky."""
