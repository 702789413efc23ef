# The paper's set-up with the paper's own method: explicit bispectra and trispectra, summed over
# 3j symbols. It also writes the paper's other forms. docs/analyses.md explains each.

output_dir: results_explicit
nside: 32
lmax: 20

channels:
  - {name: f090, frequency_ghz: 90, beam_fwhm_arcmin: 1.4, noise_uk_arcmin: 30000}
  - {name: f150, frequency_ghz: 150, beam_fwhm_arcmin: 1.4, noise_uk_arcmin: 30000}

components:
  - {name: cmb, sed: cmb, simulate: cmb}
  - {name: tsz, sed: tsz, simulate: halos, amplitude: 1000}
  - {name: noise, simulate: noise}

needlets: {type: gaussian, fwhm_arcmin: [1000, 800]}
ilc: {preserve: [cmb, tsz], beam_fwhm_arcmin: 0}

terms:
  estimator: explicit
  save_tensors: [tsz-tsz/f090-f150-1-2] # under tensors/
  four_point: true # spectra/four_point.csv: the single four-point form
  as_printed: true # spectra/as_printed.csv: the equation with its two misprints
  bispectrum_bin_width: 4 # spectra/binned.csv: what binning the bispectra costs

closure: {tolerance: 1.0e-9}
