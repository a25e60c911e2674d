site_name: mosaik-tcl
strict: true
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
extra_css: [site.css]
use_directory_urls: false  # so that the pages also open from a disk
hooks: [docs/mathml.py]
exclude_docs: mathml.py
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }
nav:
  - index.md
  - tutorial.md
  - Embed in mosaik: [mosaik.md, devices.md]
  - Study a grid:
      - scenario.md
      - grid.md
      - homes.md
      - heat-pumps.md
      - files.md
      - prices.md
      - fitting.md
      - results.md
      - scale.md
  - Worked studies:
      - studies/hosting.md
      - studies/street.md
      - studies/tariff.md
      - studies/voltage.md
      - studies/peak.md
      - studies/cold-load.md
      - studies/winter.md
      - studies/flexibility.md
  - Write a controller: [controllers.md, laws.md, own-law.md, learning.md, comparison.md, paper.md]
  - Reference: [api.md, validation.md, performance.md, architecture.md]
