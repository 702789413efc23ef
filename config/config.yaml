# The set-up of Surrao & Hill: CMB, an amplified tSZ and noise in two channels.
# docs/config.md explains every key. Paths are relative to the working directory.

output_dir: results
seed: 0
nside: 32 # of the maps that are written
lmax: 20

channels:
  - {name: f090, frequency_ghz: 90, beam_fwhm_arcmin: 1.4, noise_uk_arcmin: 30000}
  - {name: f150, frequency_ghz: 150, beam_fwhm_arcmin: 1.4, noise_uk_arcmin: 30000}

components:
  - {name: cmb, sed: cmb, simulate: cmb}
  - {name: tsz, sed: tsz, simulate: halos, amplitude: 1000} # amplitude multiplies the map
  - {name: noise, simulate: noise}
  # One sky from a file, without a beam:
  # - {name: mine, sed: cmb, map: a.fits, unit: uK}
  # One map for each channel, as observed through its beam:
  # - {name: data, maps: {f090: b.fits, f150: c.fits}, unit: mK}

needlets: {type: gaussian, fwhm_arcmin: [1000, 800]} # or {type: cosine, peaks: [0, 10, 21]}

ilc:
  preserve: [cmb, tsz] # one ILC map for each
  deproject: []
  bias_tolerance: 0.01 # sets the width of the covariance kernel
  beam_fwhm_arcmin: 0 # the common beam; by default the sharpest channel's
  domain: needlet # or harmonic (with bin_width), or pixel

weights: {backend: native} # or {backend: pyilc_output, directory: DIR}, or {backend: pyilc, path: CLONE}

terms:
  granularity: term # a file for each (y,z,i,j,n,m); block has one for each (y,z), and suits large runs
  estimator: contracted # or explicit: the paper's literal sums, for small lmax

closure: {tolerance: 1.0e-9} # the run fails if analytic and direct differ by more
