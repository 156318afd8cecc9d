site_name: flexmarket
site_dir: build/site
use_directory_urls: false  # so that the pages also open as files
hooks: [scripts/site_hooks.py]
theme:
  name: material
  font: false  # the site asks no other host for anything
  features: [navigation.tabs, navigation.footer, content.code.copy, search.highlight]
markdown_extensions: [tables, pymdownx.superfences]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - Tutorials:
      - tutorials/first-market.md
      - tutorials/own-grid.md
      - tutorials/remote-hub.md
      - tutorials/experiment.md
      - tutorials/live-day.md
      - tutorials/week.md
      - tutorials/settlement.md
  - Guides:
      - Your data:
          - own-data.md
          - import-networks.md
          - import-series.md
          - import-layouts.md
      - Results:
          - report.md
          - watch.md
          - troubleshooting.md
      - Running a market:
          - rolling.md
          - live.md
          - days.md
          - settlement.md
          - screening.md
          - distributed.md
          - containers.md
          - zones.md
      - Your hub:
          - owners.md
          - offers.md
          - own-optimiser.md
          - devices.md
      - Experiments:
          - algorithms.md
          - links.md
          - strategy.md
          - studies.md
  - Explanation:
      - how-it-works.md
      - money.md
      - verification.md
      - privacy.md
      - clearing.md
      - architecture.md
      - performance.md
      - benchmark.md
      - paper.md
  - Reference:
      - reference/commands.md
      - case-format.md
      - networks.md
      - reference/fields.md
      - input-files.md
      - results.md
      - reference/tuning.md
      - python-api.md
      - reference/python.md
      - model.md
      - protocol.md
      - data-terms.md
not_in_nav: /project/
