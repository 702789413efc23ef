# The jobs' environment with `snakemake --sdm conda`. It mirrors the dependencies in pyproject.toml.
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - astropy>=6.1
  - camb>=1.6
  - ducc0>=0.39
  - h5py>=3.11
  - healpy>=1.18
  - jinja2>=3.1
  - matplotlib-base>=3.9
  - numpy>=2.0
  - pandas>=2.2
  - pydantic>=2.9
  - pyyaml>=6.0
  - scipy>=1.13
  - c-compiler
  - pip
  - pip:
      - colossus>=1.3.5
      - pywigxjpf>=1.13
