# The amplitudes of the CMB and the tSZ from two NILC maps, on the set-up of the paper's sequel
# (arXiv:2406.16811). Without data, it is a forecast. docs/inference.md explains each part.

output_dir: results_sequel
nside: 128
lmax: 250
splits: 2

channels:
  - {name: f090, frequency_ghz: 90, beam_fwhm_arcmin: 1.4, noise_uk_arcmin: 2500}
  - {name: f150, frequency_ghz: 150, beam_fwhm_arcmin: 1.4, noise_uk_arcmin: 2500}
  - {name: f220, frequency_ghz: 220, beam_fwhm_arcmin: 1.4, noise_uk_arcmin: 2500}

components:
  - {name: cmb, simulate: cmb}
  - {name: tsz, simulate: halos, amplitude: 150, halos: {tolerance: 1.0e-2}}
  - {name: noise, simulate: noise}

needlets: {type: gaussian, fwhm_arcmin: [300, 120, 60], tolerance: 1.0e-3}
ilc: {preserve: [cmb, tsz]}
weights: {tolerance: 1.0e-3} # simulations and data share it, so it can be loose

bandpowers:
  edges: [2, 26, 51, 76, 101, 126, 151, 176, 201, 226, 251]

inference:
  parameters: {cmb: [0.9, 1.15], tsz: [0.35, 2.6]} # flat priors on the power; 1 is the sky above
  skies: 600

terms: {granularity: block}
