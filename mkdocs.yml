site_name: deepvar_pyro
use_directory_urls: false
hooks: [scripts/site_hooks.py]
plugins: [search]
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, search.highlight]
markdown_extensions:
  - attr_list
  - pymdownx.superfences
  - toc: { permalink: true }
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
