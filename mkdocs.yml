site_name: casecontrol
strict: true
theme: readthedocs
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            inherited_members: true
            filters: ["!^_"]
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
markdown_extensions: [tables, pymdownx.superfences]
nav:
  - index.md
  - tutorial.md
  - terms.md
  - report.md
  - controls.md
  - records.md
  - methods.md
  - reading.md
  - results.md
  - regression.md
  - manuscript.md
  - doses.md
  - rates.md
  - screening.md
  - multiplicity.md
  - designing.md
  - pipelines.md
  - plugins.md
  - migrating.md
  - performance.md
  - validation.md
  - limits.md
  - architecture.md
  - method-reference.md
  - api.md
