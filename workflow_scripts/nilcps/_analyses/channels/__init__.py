"""What each channel gives to the ILC maps, and how well their constraints hold at each ℓ."""
