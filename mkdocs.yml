# `make docs` builds the site. Its front page and its menu come from README.md, through the hook.
site_name: cpmss
site_dir: build/site
strict: true
use_directory_urls: false # so that it opens from a folder, with no server
hooks: [scripts/mkdocs_readme.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer, toc.integrate]
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [model, rtl, pynq_overlay, scripts]
          options:
            heading_level: 3
            filters: public
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_members_full_path: true
            show_root_toc_entry: false
            show_source: false
