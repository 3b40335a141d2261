# The manual as a site. `make docs` builds it into build/site.
site_name: obligor
docs_dir: ..
site_dir: ../../build/site
use_directory_urls: false
strict: true
hooks: [hooks.py]
exclude_docs: |
  *.py
  *.yml
  *.ipynb
  __pycache__/
not_in_nav: /source/
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}

theme:
  name: material
  font: false  # Web fonts would be fetched from another host.
  palette: {primary: blue grey, accent: blue}
  features: [navigation.tabs, navigation.footer, content.code.copy, search.highlight]
extra:
  generator: false
  # Running the notebook gives its page outputs, but is slow. `make docs` asks for it.
  run_notebook: !ENV [RUN_NOTEBOOK, false]
extra_css: [site/style.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # A heading gets the anchor that it has in the repository.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search:
      # Signs end a word, so that `outcome.flag` and `{flag: x}` are both found by "flag".
      separator: '[\s\-,:=\[\](){}"/]+|\.(?!\d)'
  - mkdocstrings:
      handlers:
        python:
          paths: [../..]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_labels: false
            inherited_members: true
            members_order: source
            filters: ["!^_"]
            separate_signature: true
            merge_init_into_class: true
            docstring_section_style: list

nav:
  - Start:
      - Overview: index.md
      - On the command line: tutorial.md
      - In a notebook: notebook.md
  - For the modeller:
      - Write a study: study.md
      - Read your files: files.md
      - Check the data: data-check.md
      - Develop and backtest: developing.md
      - Shadow ratings: ratings.md
      - Scenarios: scenarios.md
      - Lifetime PDs: lifetime.md
      - Provisions: provisions.md
      - Capital PDs: capital.md
      - Estimators in Python: estimators.md
  - For the validator:
      - Validate a model: validating.md
      - Results on public data: results.md
      - Checks on simulated data: simulations.md
      - Published studies: published-studies.md
  - For the operator:
      - Run the quarterly review: operations.md
      - The outlook: outlook.md
      - Score a file: scoring.md
      - SQL and PMML: export.md
      - Models in MLflow: registry.md
      - Set up a team: team.md
      - Security: security.md
      - Upgrading: upgrading.md
  - Methods:
      - Overview: methods.md
      - methods-sample.md
      - methods-scorecards.md
      - methods-models.md
      - methods-rates.md
      - methods-tests.md
      - methods-review.md
  - Reference:
      - Glossary: glossary.md
      - Keys of a study: keys.md
      - The public interface: python.md
      - Python reference: site/reference.md
      - Model format: model-format.md
      - Performance: performance.md
      - Contributing: contributing.md
      - Architecture: architecture.md
