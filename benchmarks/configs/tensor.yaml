# r from LiteBIRD's B modes, when the model of the Galaxy is wrong. The simulated data have r = 0,
# but brighter dust whose index varies more, so the posterior is biased and the run says so.
# docs/inference.md explains each part.
# The channels are those of the LiteBIRD Collaboration (PTEP 2023), as tabulated in BROOM. Where two
# telescopes share a frequency, they are combined with inverse-variance weights.

output_dir: results_tensor
nside: 64
lmax: 128
fields: [B]

channels:
  - {name: f040, frequency_ghz: 40, beam_fwhm_arcmin: 70.5, noise_pol_uk_arcmin: 37.42}
  - {name: f050, frequency_ghz: 50, beam_fwhm_arcmin: 58.5, noise_pol_uk_arcmin: 33.46}
  - {name: f060, frequency_ghz: 60, beam_fwhm_arcmin: 51.1, noise_pol_uk_arcmin: 21.31}
  - {name: f068, frequency_ghz: 68, beam_fwhm_arcmin: 43.2, noise_pol_uk_arcmin: 16.87}
  - {name: f078, frequency_ghz: 78, beam_fwhm_arcmin: 39.6, noise_pol_uk_arcmin: 12.07}
  - {name: f089, frequency_ghz: 89, beam_fwhm_arcmin: 34.3, noise_pol_uk_arcmin: 11.29}
  - {name: f100, frequency_ghz: 100, beam_fwhm_arcmin: 34.7, noise_pol_uk_arcmin: 6.56}
  - {name: f119, frequency_ghz: 119, beam_fwhm_arcmin: 31.0, noise_pol_uk_arcmin: 4.58}
  - {name: f140, frequency_ghz: 140, beam_fwhm_arcmin: 27.7, noise_pol_uk_arcmin: 4.79}
  - {name: f166, frequency_ghz: 166, beam_fwhm_arcmin: 28.9, noise_pol_uk_arcmin: 5.57}
  - {name: f195, frequency_ghz: 195, beam_fwhm_arcmin: 28.2, noise_pol_uk_arcmin: 5.85}
  - {name: f235, frequency_ghz: 235, beam_fwhm_arcmin: 24.7, noise_pol_uk_arcmin: 10.79}
  - {name: f280, frequency_ghz: 280, beam_fwhm_arcmin: 22.5, noise_pol_uk_arcmin: 13.80}
  - {name: f337, frequency_ghz: 337, beam_fwhm_arcmin: 20.9, noise_pol_uk_arcmin: 21.95}
  - {name: f402, frequency_ghz: 402, beam_fwhm_arcmin: 17.9, noise_pol_uk_arcmin: 47.45}

components: # the model
  - {name: cmb, simulate: cmb}
  - {name: dust, simulate: dust}
  - {name: synchrotron, simulate: synchrotron}
  - {name: noise, simulate: noise}

data:
  mock:
    components:
      - {name: cmb, simulate: cmb}
      - {name: dust, simulate: dust, amplitude: 1.5, beta_rms: 0.15}
      - {name: synchrotron, simulate: synchrotron, amplitude: 1.5, beta_rms: 0.15}
      - {name: noise, simulate: noise}

needlets: {type: cosine, peaks: [0, 60, 129]}
ilc: {preserve: [cmb], beam_fwhm_arcmin: 70.5, bias_tolerance: 0.02, covariance_mask: {latitude_cut_deg: 8}}
weights: {tolerance: 1.0e-4}

bandpowers:
  mask: {latitude_cut_deg: 15}
  apodise_deg: 8
  edges: [2, 10, 20, 35, 50, 70, 90, 110, 129]

inference:
  parameters: {r: [0, 0.01]}
  skies: 300

terms: {granularity: block}
