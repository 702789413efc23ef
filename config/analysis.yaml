# What an analysis needs beyond one sky's terms. docs/analyses.md explains each part.

output_dir: results_analysis
nside: 64
lmax: 96

channels:
  - {name: f090, frequency_ghz: 90, noise_uk_arcmin: 200}
  - {name: f150, frequency_ghz: 150, noise_uk_arcmin: 200}
  - {name: f220, frequency_ghz: 220, noise_uk_arcmin: 400}

components:
  - {name: cmb, sed: cmb, simulate: cmb}
  - {name: tsz, sed: tsz, simulate: halos, amplitude: 10}
  - name: dust
    sed: dust
    simulate: lognormal
    spectrum: {dl: 3.0e+4, index: -0.6, pivot: 80}
    unit: uK
    contrast: 1.5
  - {name: noise, simulate: noise}

needlets: {type: cosine, peaks: [0, 30, 60, 97]}
ilc:
  preserve: [cmb, tsz]
  bias_tolerance: 0.02
  bin_width: 12 # of the harmonic ILC in compare_domains
terms: {granularity: block}

cross_maps: [tsz] # a component's name, or {name: tracer, map: tracer.fits}
coupling_matrices: true # under coupling/
compare_domains: true # needlet, harmonic and pixel ILC of the same sky
realisations: 20 # the ensemble form; raising this computes only the new ones
