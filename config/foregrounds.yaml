# Foregrounds learnt from the data: GNILC's maps, and a template of the residual in a fit for r.
# The data are simulated with r = 0, and their Galaxy's indices vary twice as much as the model's.
# docs/foregrounds.md explains each part. The channels are the Simons Observatory's.

output_dir: results_foregrounds
nside: 128
lmax: 200
fields: [B]
splits: 2

channels:
  - {name: f027, frequency_ghz: 27, beam_fwhm_arcmin: 91, noise_pol_uk_arcmin: 46}
  - {name: f039, frequency_ghz: 39, beam_fwhm_arcmin: 63, noise_pol_uk_arcmin: 28}
  - {name: f093, frequency_ghz: 93, beam_fwhm_arcmin: 30, noise_pol_uk_arcmin: 3.5}
  - {name: f145, frequency_ghz: 145, beam_fwhm_arcmin: 17, noise_pol_uk_arcmin: 4.4}
  - {name: f225, frequency_ghz: 225, beam_fwhm_arcmin: 11, noise_pol_uk_arcmin: 8.4}
  - {name: f280, frequency_ghz: 280, beam_fwhm_arcmin: 9, noise_pol_uk_arcmin: 21}

components:
  - {name: cmb, simulate: cmb}
  - {name: dust, simulate: dust, beta_rms: 0.05}
  - {name: synchrotron, simulate: synchrotron, beta_rms: 0.05}
  - {name: noise, simulate: noise}

data:
  mock:
    components:
      - {name: cmb, simulate: cmb}
      - {name: dust, simulate: dust}
      - {name: synchrotron, simulate: synchrotron}
      - {name: noise, simulate: noise}

needlets: {type: cosine, peaks: [0, 80, 201]}
ilc:
  preserve: [cmb]
  beam_fwhm_arcmin: 60
  covariance_mask: {latitude_cut_deg: 15}
  exclude_centre: true
weights: {tolerance: 1e-4}

bandpowers:
  mask: {latitude_cut_deg: 20}
  apodise_deg: 8
  edges: [30, 50, 75, 100, 130, 160, 200]

foregrounds: {criterion: sampling}
likelihood: {parameters: [r], templates: data, skies: 10}
compare_deprojections: [[], [dust], [dust, synchrotron], [dust, synchrotron, dust_dbeta]]

terms: {granularity: block}
