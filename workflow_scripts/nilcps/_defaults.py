"""Defaults and limits that the config and the Python API share."""

BIAS_TOLERANCE = 0.01
BEAM_THRESHOLD = 1e-3
FILTER_TOLERANCE = 1e-8
WEIGHT_TOLERANCE = 1e-8
MASKED_WEIGHT_TOLERANCE = 1e-5
"""The edges of a mask give the weights a long, faint tail in ℓ."""
FIDUCIAL_SIMULATIONS = 10
"""Of the inference: they give its templates, and the shift that each term causes."""
TERM_SIMULATIONS = 4
"""So many of them also serve a likelihood. The five terms that it needs of them scatter little."""
TRIED_GAIN_ERROR, TRIED_BEAM_ERROR = 1e-3, 1e-2
"""Of each channel's gain, and of its beam's width. A likelihood gives the shift from each."""
NUISANCE_SIMULATIONS = 4
"""So many give the covariance of the noise or of GNILC's nuisance, and its power in a template."""
FIRST_REALISATION = {"inference": 1_000_000, "mock": 2_000_000, "nuisance": 3_000_000}
"""Where the numbers of these random simulations start, clear of an ensemble's."""
LIGHTCONE_STREAM = "/lightcone"
"""All that lives in its halos draws from the random streams of this name."""

MAX_LMAX = 20_000
MAX_NSIDE = 8192
MAX_HALOS = 100_000_000
MAX_JOBS = 20_000
MAX_SPLITS = 64
MAX_CHANNELS = 512
MAX_COMPONENTS = 200
MAX_SIMULATIONS = 500_000
"""Of an ensemble, an inference or a likelihood. They must stay clear of `FIRST_REALISATION`."""
MAX_COMPARISONS = 256
"""Of the ILCs that an analysis compares with each other."""
MAX_CONFIG_DEPTH = 32
MAX_CONFIG_VALUES = 200_000
"""With every alias expanded."""

FITTED_RESPONSES = ("cib_scan", "cib_scan_dbeta")
"""The CIB with the index that is fitted to the observed sky, and its first moment."""

TENSOR_RATIO, SIGMA_8 = "r", "sigma_8"
"""Their names as parameters."""
SIGMA_8_RANGE = 0.3, 1.5
"""Of a fit or a prior."""

ONE_SIGMA, TWO_SIGMA = 0.6827, 0.95
"""The probability in the intervals that results give."""

JACKKNIFE_GROUPS = 50
"""Of an ensemble. More would sharpen its errors little, and each costs the formula once."""
