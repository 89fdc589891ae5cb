site_name: ghzsense
site_description: Find the qubits on a chip that dephase together
use_directory_urls: false  # so that the built pages open from a folder too
hooks: [docs/mkdocs_hooks.py]
exclude_docs: |
  *.py
  __pycache__/
  tutorial-run/

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
extra_css: [tutorial.css]

markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight
  - toc:
      permalink: true

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

plugins:
  - search
  - mkdocs-jupyter:
      include: ["*.ipynb"]
      cache: false
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/mkdocs_hooks.py]
            docstring_section_style: list
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            filters: ["!^_"]
            docstring_options:
              warn_missing_types: false

nav:
  - Home: index.md
  - Tutorial: tutorial.ipynb
  - questions.md
  - glossary.md
  - Plan a run: [designs.md, profiles.md, simulation.md]
  - Run it: [vendors.md, importing.md]
  - Read the result: [report.md, results.md]
  - Look further: [sources.md, spectra.md, zz.md, confirming.md, compare.md, fringes.md]
  - Write a program: [python.md, api.md, files.md]
  - How it works: [method.md, parallel.md, routing.md, recovery.md, benchmarks.md]
  - Change it: [contributing.md, architecture.md]
