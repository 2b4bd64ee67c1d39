# The manual as a site. scripts/docs builds it.
site_name: thetaloop
site_dir: target/site
# So that it also opens from the disk, with no server.
use_directory_urls: false
hooks: [scripts/site_hooks.py]
theme:
  name: readthedocs
  # It would be fetched from another site.
  highlightjs: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /caps.md
nav:
  - index.md
  - concepts.md
  - Tutorials:
      - install.md
      - first-pilot.md
      - tutorial.md
      - own-task.md
      - first-day.md
      - to-a-paper.md
  - How to:
      - Connect an amplifier:
          - amplifiers/README.md
          - amplifiers/ant-neuro.md
          - amplifiers/biosemi.md
          - amplifiers/brain-products.md
          - amplifiers/egi.md
          - amplifiers/emotiv.md
          - amplifiers/gtec.md
          - amplifiers/muse.md
          - amplifiers/neuroelectrics.md
          - amplifiers/openbci.md
      - Run a shipped study: studies.md
      - Watch a run: console.md
      - Measure timing: timing.md
      - Cut latency: latency.md
      - Wire sensors: hardware.md
      - Set up the computer: computer.md
      - windows.md
      - troubleshooting.md
      - safety.md
  - Reference:
      - commands.md
      - protocols.md
      - answers.md
      - lists.md
      - rigs.md
      - channels.md
      - recordings.md
      - server.md
      - sessions.md
      - reports.md
      - analyses.md
      - results.md
      - faults.md
      - forecasting.md
      - glossary.md
      - references.md
  - The project:
      - changelog.md
      - contributing.md
      - architecture.md
