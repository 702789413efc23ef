# Planck's size: eight channels, ten Gaussian scales, ℓ ≤ 4096, and every default left alone.
# docs/performance.md gives its run time and memory, and docs/config.md explains every key.

output_dir: results_planck
nside: 2048
lmax: 4096

channels:
  - {name: f030, frequency_ghz: 28.4, beam_fwhm_arcmin: 32.3, noise_uk_arcmin: 150}
  - {name: f044, frequency_ghz: 44.1, beam_fwhm_arcmin: 27.0, noise_uk_arcmin: 162}
  - {name: f070, frequency_ghz: 70.4, beam_fwhm_arcmin: 13.2, noise_uk_arcmin: 210}
  - {name: f100, frequency_ghz: 100, beam_fwhm_arcmin: 9.7, noise_uk_arcmin: 77}
  - {name: f143, frequency_ghz: 143, beam_fwhm_arcmin: 7.2, noise_uk_arcmin: 33}
  - {name: f217, frequency_ghz: 217, beam_fwhm_arcmin: 4.9, noise_uk_arcmin: 47}
  - {name: f353, frequency_ghz: 353, beam_fwhm_arcmin: 4.9, noise_uk_arcmin: 154}
  - {name: f545, frequency_ghz: 545, beam_fwhm_arcmin: 4.7, noise_uk_arcmin: 810}

components:
  - {name: cmb, sed: cmb, simulate: cmb}
  - {name: tsz, sed: tsz, simulate: halos, halos: {mass_min: 1.0e+14}}
  - {name: dust, sed: dust, simulate: lognormal, spectrum: {dl: 1.0e+5, index: -0.6, pivot: 80}, unit: uK, contrast: 1.5}
  - {name: noise, simulate: noise}

needlets: {type: gaussian, fwhm_arcmin: [600, 300, 120, 60, 30, 15, 10, 7.5, 5]}
ilc: {preserve: [cmb, tsz], beam_fwhm_arcmin: 10}
terms: {granularity: block}
