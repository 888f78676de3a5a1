site_name: pointproc
docs_dir: docs
theme: readthedocs
exclude_docs: |
  examples/
nav:
  - index.md
  - recipes.md
  - verdicts.md
  - modelling.md
  - methods.md
  - paper.md
  - plugins.md
  - formats.md
  - archives.md
  - cluster.md
  - benchmarks.md
  - api.md
  - architecture.md
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members_order: source
            inherited_members: false
            merge_init_into_class: true
            filters: ["!^_"]
