site_name: ergm-pipeline
site_description: Exponential random graph models, from a few dozen nodes to millions

# The site asks the network for nothing, and works from site/index.html with no server.
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight, toc.integrate]
extra:
  generator: false
  polyfills: [assets/iframe-worker.js]
extra_css: [assets/manual.css]
hooks: [docs/site_hooks.py]
watch: [README.md, CONTRIBUTING.md]
exclude_docs: |
  *.py
  __pycache__/

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            members_order: source
            filters: ["!^_"]
            separate_signature: true
            show_root_heading: true
            show_source: false

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorials:
      - From data to a table: tutorial.md
      - Closure or hubs?: tutorial-hubs.md
      - From a laptop to SLURM: tutorial-slurm.md
  - How-to:
      - input-files.md
      - several-networks.md
      - samples.md
      - waves.md
      - goodness-of-fit.md
      - comparing.md
      - own-terms.md
      - frozen-pairs.md
      - targets.md
      - simulation.md
      - python.md
      - clusters.md
      - statnet.md
      - estimnetdirected.md
      - The Pokec data: pokec.md
      - contributing.md
  - Reference:
      - Commands, keys and results: reference.md
      - terms.md
      - term-list.md
      - summaries.md
      - run-folder.md
      - api.md
      - glossary.md
  - Explanation:
      - method.md
      - algorithm.md
      - degree-tails.md
      - study.md
      - performance.md
      - architecture.md
