"""The terms and the bandpowers averaged over many realisations."""
