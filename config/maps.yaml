# A start for your own maps: put in your channels and files. docs/tutorial.md goes through it, and
# docs/config.md explains every key. Paths are relative to the working directory.

output_dir: results
nside: 64 # of the maps that are written
lmax: 128

channels: # or beam_file and bandpass_file, for measured ones
  - {name: f100, frequency_ghz: 100, beam_fwhm_arcmin: 60}
  - {name: f143, frequency_ghz: 143, beam_fwhm_arcmin: 45}
  - {name: f217, frequency_ghz: 217, beam_fwhm_arcmin: 30}

components: # the ILC runs on their sum
  # One sky without a beam, and how it scales between channels.
  - {name: cmb, sed: cmb, map: cmb.fits, unit: uK}
  # One map for each channel, as observed through its beam. A header's unit does too.
  - name: foregrounds
    maps: {f100: foregrounds_100.fits, f143: foregrounds_143.fits, f217: foregrounds_217.fits}
    unit: uK
  - name: noise
    maps: {f100: noise_100.fits, f143: noise_143.fits, f217: noise_217.fits}
    unit: uK

# mask: mask.fits # 0 where the sky is masked; spectra become pseudo-C_ℓ

needlets: {type: cosine, peaks: [0, 40, 80, 129]}

ilc:
  preserve: [cmb]
  deproject: [] # such as [tsz] or [dust], whether or not they are components
  bias_tolerance: 0.01

terms: {granularity: block}
