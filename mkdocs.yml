site_name: rrstats
site_description: Regression for outcomes that are not seen plainly
use_directory_urls: false

theme:
  name: readthedocs
  navigation_depth: 3
extra_css: [style.css]

nav:
  - Start: index.md
  - Main models:
      - subtypes.md
      - randomized.md
      - logical.md
  - Other models:
      - cohorts.md
      - scans.md
      - compliance.md
      - questions.md
      - secondary.md
  - Worked analyses:
      - worked-subtypes.md
      - worked-randomized.md
      - worked-logical.md
  - Every model:
      - data.md
      - fitting.md
      - surveys.md
      - estimands.md
      - tables.md
      - bayes.md
      - plots.md
      - saving.md
      - limits.md
  - Before the study:
      - planning.md
      - simulation.md
  - Reference:
      - from-r.md
      - reference.md
      - validation.md
      - performance.md
      - papers.md
      - contributing.md

exclude_docs: |
  *.py
  __pycache__

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight: { use_pygments: false }
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 4 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/live_options.py]
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
