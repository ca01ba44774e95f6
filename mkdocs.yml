site_name: mlssa
site_description: Means, probabilities and distributions of stochastic reaction networks, with error bars
site_dir: build/site
use_directory_urls: false  # so that the site also opens from a folder, without a server
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false  # The theme's own would be fetched from another host.
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections

extra_css: [site.css]

# With --strict, each of these stops the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false  # It would import every kernel, even those for other processors.
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            line_length: 100
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Start here:
      - tutorial.md
      - other-tools.md
      - recipes.md
      - results.md
      - widgets.md
      - glossary.md
  - Questions:
      - approximate.md
      - paths.md
      - path-statistics.md
      - long-run.md
      - sensitivity.md
      - batches.md
      - plots.md
  - Models:
      - sbml.md
      - python.md
      - dynamics.md
  - Reference:
      - api.md
      - command-line.md
      - notices.md
      - running.md
  - Why trust it:
      - method.md
      - master-equation.md
      - hybrid.md
      - error-bars.md
      - validation.md
      - performance.md
  - For contributors:
      - architecture.md
