# Six ΛCDM parameters from the NILC map of Planck-like channels. The "data" are simulated here, with
# another cosmology and other foregrounds than the model: put your own maps in their place.
# docs/likelihood.md explains each part.

output_dir: results_cosmology
nside: 512
lmax: 1000
splits: 2

# Give real channels their gain_sigma too, such as 0.002.
channels:
  - {name: f100, frequency_ghz: 100, beam_fwhm_arcmin: 9.7, noise_uk_arcmin: 77}
  - {name: f143, frequency_ghz: 143, beam_fwhm_arcmin: 7.2, noise_uk_arcmin: 33}
  - {name: f217, frequency_ghz: 217, beam_fwhm_arcmin: 4.9, noise_uk_arcmin: 47}
  - {name: f353, frequency_ghz: 353, beam_fwhm_arcmin: 4.9, noise_uk_arcmin: 154}

components: # the model: each residual becomes a template with a free amplitude
  - {name: cmb, simulate: cmb}
  - {name: dust, simulate: dust}
  - &radio {name: radio, sed: radio, simulate: gaussian, spectrum: {dl: 120, index: 2, pivot: 3000}, unit: uK}
  - {name: noise, simulate: noise}

data:
  mock:
    cosmology: {h: 0.67, omega_m: 0.323, omega_b: 0.05, n_s: 0.97}
    components:
      - {name: cmb, simulate: cmb}
      - {name: dust, simulate: dust, amplitude: 1.2, beta_rms: 0.12}
      - {<<: *radio, amplitude: 1.2}
      - {name: noise, simulate: noise}
  # maps: {f100: [a1.fits, a2.fits], f143: [b1.fits, b2.fits], f217: [c1.fits, c2.fits], f353: [d1.fits, d2.fits]}
  # pixel_window: true

needlets: {type: cosine, peaks: [0, 100, 250, 500, 1001]}
ilc: {preserve: [cmb], covariance_mask: {latitude_cut_deg: 10}}
weights: {tolerance: 1.0e-3} # simulations and data share it, so it can be loose

bandpowers: {mask: {latitude_cut_deg: 20}, apodise_deg: 5, bin_width: 27, flat: dl}

likelihood:
  parameters: [ombh2, omch2, H0, As, ns, tau] # CAMB's names; the others stay at `cosmology`
  priors: {tau: [0.054, 0.007]} # Gaussian: the mean and σ
  skies: 12

terms: {granularity: block}
