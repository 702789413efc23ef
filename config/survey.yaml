# A Planck-like survey: six channels, four components, eight scales, ℓ ≤ 2048.
# docs/performance.md gives its run time and memory, and docs/config.md explains every key.

output_dir: results_survey
seed: 0
nside: 1024
lmax: 2048

channels:
  - {name: f070, frequency_ghz: 70, beam_fwhm_arcmin: 13.1, noise_uk_arcmin: 210}
  - {name: f100, frequency_ghz: 100, beam_fwhm_arcmin: 9.7, noise_uk_arcmin: 77}
  - {name: f143, frequency_ghz: 143, beam_fwhm_arcmin: 7.2, noise_uk_arcmin: 33}
  - {name: f217, frequency_ghz: 217, beam_fwhm_arcmin: 4.9, noise_uk_arcmin: 47}
  - {name: f353, frequency_ghz: 353, beam_fwhm_arcmin: 4.9, noise_uk_arcmin: 154}
  - {name: f545, frequency_ghz: 545, beam_fwhm_arcmin: 4.7, noise_uk_arcmin: 810}

components:
  - {name: cmb, sed: cmb, simulate: cmb}
  # Down to 1e14 solar masses, so that the tSZ has most of its power on these scales.
  - {name: tsz, sed: tsz, simulate: halos, halos: {mass_min: 1.0e+14}}
  - name: dust
    sed: dust # a modified blackbody; the map is in K_CMB at 353 GHz
    simulate: lognormal
    spectrum: {dl: 1.0e+5, index: -0.6, pivot: 80} # D_ℓ = dl (ℓ / pivot)^index
    unit: uK
    contrast: 1.5 # the rms over the depth of the deepest void; larger is less Gaussian
  - {name: noise, simulate: noise}

needlets: {type: cosine, peaks: [0, 50, 120, 250, 500, 900, 1400, 2049]}

ilc:
  preserve: [cmb, tsz]
  bias_tolerance: 0.01
  beam_fwhm_arcmin: 5

# The weights are smooth, so each scale keeps them only as far as this tolerance needs.
weights: {backend: native, lmax: 768, tolerance: 1.0e-5}

terms: {granularity: block}

closure: {tolerance: 1.0e-8}
