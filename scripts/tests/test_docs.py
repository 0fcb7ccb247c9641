"""The manual is true: its examples run, its links lead somewhere, its register map is current."""

import re
import shlex
from pathlib import Path

import pytest

from cpmss import Core
from cpmss.device.register_files import register_files
from cpmss_cli.main import main

ROOT = Path(__file__).parents[2]
PAGES = {str(p.relative_to(ROOT)): p for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def examples(page):
    """Python blocks, and the `cpmss` lines of `sh` blocks. Slow ones are in `console`."""
    for language, code in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text("utf-8")):
        if language == "python":
            yield code
        elif language == "sh":
            lines = [
                shlex.split(line, comments=True) for line in code.replace("\\\n", "").split("\n")
            ]
            yield from (words[1:] for words in lines if words[:1] == ["cpmss"])


@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if list(examples(page))])
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for example in examples(PAGES[name]):
        if isinstance(example, str):
            exec(compile(example, name, "exec"), namespace)
        else:
            assert main(example) == 0, example


def test_links_lead_somewhere():
    for page in PAGES.values():
        for target, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
        ):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                titles = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8"))
                slugs = [
                    re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles
                ]
                assert anchor in slugs, f"{page.name}: {target}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES["README.md"].read_text("utf-8")
    assert [name for name in PAGES if f"({name})" not in readme] == ["README.md"]


def test_the_register_page_has_the_declared_map():
    generated = register_files(Core())["cpmss_registers.md"]
    tables = generated[generated.index("## Detector") :]
    page = PAGES["docs/registers.md"].read_text("utf-8")
    assert page.endswith(tables), "paste the tables that `cpmss generate` writes"
