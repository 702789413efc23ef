# B modes from the small telescopes of the Simons Observatory: a tenth of the sky, with 1/f noise.
# docs/polarisation.md explains each part.
# The channels are the Simons Observatory Collaboration's baseline, as tabulated in BROOM.

output_dir: results_so
nside: 256
lmax: 400
fields: [E, B]
splits: 2
cosmology: {r: 0.01}

channels:
  - {name: f027, frequency_ghz: 27, beam_fwhm_arcmin: 91, noise_pol_uk_arcmin: 46, knee_ell: 15, knee_slope: -2.4}
  - {name: f039, frequency_ghz: 39, beam_fwhm_arcmin: 63, noise_pol_uk_arcmin: 28, knee_ell: 15, knee_slope: -2.4}
  - {name: f093, frequency_ghz: 93, beam_fwhm_arcmin: 30, noise_pol_uk_arcmin: 3.5, knee_ell: 25, knee_slope: -2.5}
  - {name: f145, frequency_ghz: 145, beam_fwhm_arcmin: 17, noise_pol_uk_arcmin: 4.4, knee_ell: 25, knee_slope: -3}
  - {name: f225, frequency_ghz: 225, beam_fwhm_arcmin: 11, noise_pol_uk_arcmin: 8.4, knee_ell: 35, knee_slope: -3}
  - {name: f280, frequency_ghz: 280, beam_fwhm_arcmin: 9, noise_pol_uk_arcmin: 21, knee_ell: 40, knee_slope: -3}

components:
  - {name: cmb, simulate: cmb}
  - {name: dust, simulate: dust}
  - {name: synchrotron, simulate: synchrotron}
  - {name: noise, simulate: noise}

mask: {cap_radius_deg: 40.5, cap_centre_deg: [270, -70]} # 12% of the sky, near the Galactic pole

needlets: {type: cosine, peaks: [0, 80, 160, 260, 401]}
ilc:
  preserve: [cmb]
  beam_fwhm_arcmin: 60
  lmin: 10
  exclude_centre: true

bandpowers:
  apodise_deg: 10 # of mask
  edges: [30, 50, 75, 100, 130, 160, 200, 250, 300]

terms: {granularity: block}
