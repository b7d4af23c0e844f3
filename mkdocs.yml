site_name: skfastproj
site_description: Fast random projections and sketched linear algebra for scikit-learn
theme: readthedocs

nav:
  - index.md
  - tutorial.md
  - choosing.md
  - from-scikit-learn.md
  - projections.md
  - pca.md
  - regression.md
  - cross-validation.md
  - classification.md
  - large-data.md
  - diagnostics.md
  - production.md
  - examples.md
  - benchmarks.md
  - limits.md
  - architecture.md
  - development.md
  - api.md

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            show_bases: false
            show_root_heading: true
            show_source: false
