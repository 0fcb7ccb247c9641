"""A MkDocs hook: README.md is the site's front page, and its table of pages is the menu."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

README = Path(__file__).parents[1] / "README.md"


def on_config(config: Any) -> None:
    table = README.read_text("utf-8").partition("\n## The manual\n")[2]
    config.nav = [{"Home": "index.md"}]
    for section, links in re.findall(r"(?m)^\| (\w[^|]*) \| (\[.*) \|$", table):
        pages = re.findall(r"\[([^]]+)\]\(docs/([^)]+)\)", links)
        config.nav.append({section: [{title: page} for title, page in pages]})


def on_files(files: Files, config: Any) -> None:
    text = README.read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=text))
