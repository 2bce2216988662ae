site_name: gmrf
site_description: Gaussian Markov random fields and Matérn SPDEs in Python
use_directory_urls: false

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey}

markdown_extensions:
  - tables
  - md_in_html
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

hooks: [docs/examples.py]
exclude_docs: "*.py"

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            show_root_heading: true
            show_source: false

validation:
  links: {anchors: warn}
  nav: {omitted_files: warn}

nav:
  - Start:
      - index.md
      - tutorial.md
      - concepts.md
      - howto.md
      - peers.md
  - Gallery:
      - gallery/index.md
      - gallery/raster.md
      - gallery/wells.md
      - gallery/conditional.md
      - gallery/globe.md
      - gallery/circle.md
      - gallery/disease.md
      - gallery/species.md
      - gallery/space-time.md
      - gallery/cokriging.md
      - gallery/coast.md
      - gallery/iscf.md
  - Models:
      - kernels.md
      - fields.md
      - simulate.md
      - kriging.md
      - models.md
      - space-time.md
      - families.md
      - answers.md
      - priors.md
      - mcmc.md
      - compare.md
      - circle.md
      - meshes.md
      - barriers.md
      - varying.md
      - graphs.md
      - iscf.md
  - Files and reports:
      - commands.md
      - files.md
      - report.md
      - saved.md
  - Large jobs:
      - limits.md
      - scattered.md
      - iterative.md
      - distributed.md
  - Evidence:
      - results/speed.md
      - results/accuracy.md
      - results/papers.md
      - validation.md
      - corrections.md
      - data.md
  - Reference:
      - api.md
      - developing.md
