# `make docs` builds the manual into build/site. `.venv/bin/mkdocs serve` shows it, with search.
site_name: hymp
site_description: Monte Carlo curves for user detection, channel estimation and target localization
site_dir: build/site
use_directory_urls: false  # So that the pages also open from the disk.
exclude_docs: |
  /site/*.py
  __pycache__/
hooks: [docs/site/hooks.py]
extra_css: [site/style.css]

# A broken link or anchor, or a page that the nav lacks, fails the build.
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # The system's fonts need no network.
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

plugins: [search]

markdown_extensions:
  - toc:
      permalink: true
  - pymdownx.arithmatex:  # It finds $…$ and $$…$$, which the hooks then typeset.
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences:
        - name: mermaid
          class: mermaid
          format: !!python/name:pymdownx.superfences.fence_code_format

nav:
  - Results:
      - results/paper.md
      - results/verdict.md
      - results/limit.md
      - results/beyond.md
  - Reference:
      - reference/commands.md
      - reference/scenario-keys.md
      - reference/series.md
      - reference/metrics.md
      - reference/findings.md
      - reference/presets.md
  - Topics:
      - architecture.md
      - benchmarks.md
      - block-hymp.md
      - campaigns.md
      - captures.md
      - channels.md
      - delay-doppler.md
      - development.md
      - model.md
      - own-model.md
      - planning.md
      - plots.md
      - python.md
      - real-channels.md
      - receivers.md
      - results-file.md
      - scenarios.md
      - search.md
      - speed.md
      - tracking.md
      - turbo-hymp.md
