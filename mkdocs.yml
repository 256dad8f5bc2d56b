site_name: simdm
strict: true
use_directory_urls: false # so that the built site also opens from a folder
theme:
  name: readthedocs
  highlightjs: false # which would load a script from another site
hooks: [scripts/manual.py]
markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
validation:
  links: {anchors: warn, unrecognized_links: warn}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false # it reads the source, and so needs no torch
            docstring_section_style: list
            filters: ["!^_", "^(__call__|_forward|_adjoint|_predict)$"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

# A page that is not listed comes last.
nav:
  - Home: index.md
  - The paper:
      - reproducing.md
      - claims.md
      - results.md
      - methods.md
      - baselines.md
  - Your method:
      - benchmark.md
      - tuning.md
      - configuration.md
      - records.md
  - Our methods:
      - sim-amp.md
      - predicting.md
      - sim-pnp.md
      - phase-retrieval.md
      - priors.md
      - training.md
  - Your instrument:
      - your-measurements.md
      - instruments.md
      - calibration.md
      - single-pixel-camera.md
      - ct.md
      - photographs.md
      - photon-counters.md
      - long-runs.md
      - files.md
  - Reference:
      - api.md
      - glossary.md
      - compatibility.md
      - architecture.md
