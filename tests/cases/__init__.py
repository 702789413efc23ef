"""Skies and configs that the tests of several folders share."""
