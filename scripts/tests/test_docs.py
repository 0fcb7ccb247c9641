"""The manual is true: its examples run, its links lead somewhere, its tables are current."""

import re
import runpy
import shlex
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from cpmss_cli.main import main

ROOT = Path(__file__).parents[2]
PAGES = {str(p.relative_to(ROOT)): p for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def examples(page):
    """What a reader would run or save, as (language, text). Slow commands are in `console`."""
    for language, code in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text("utf-8")):
        if language == "sh":
            yield from (("sh", line) for line in code.replace("\\\n", "").splitlines())
        elif language in ("python", "toml"):
            yield language, code


@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if list(examples(page))])
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, text in examples(PAGES[name]):
        if language == "python":
            exec(compile(text, name, "exec"), namespace)
        elif language == "toml":  # its first line is a comment with its name
            Path(text.split()[1]).write_text(text, "utf-8")
        elif text.startswith("cpmss "):
            assert main(shlex.split(text, comments=True)[1:]) == 0, text
        else:
            subprocess.run(text, shell=True, check=True)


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
    rewritten = runpy.run_path(str(ROOT / "benchmarks/register_page.py"))["rewritten"]
    page = PAGES["docs/registers.md"].read_text("utf-8")
    assert page == rewritten(page), "run `make pictures`"


def test_the_headline_figures_are_those_of_their_pages():
    readme = PAGES["README.md"].read_text("utf-8")
    rows = re.findall(r"(?m)^\|[^|]+\|([^|]+)\| \[[^]]+\]\(([^)#]+)[^)]*\) \|$", readme)
    assert rows
    number = r"(?<![\w.,])\d[\d,]*(?:\.\d+)?(?<!,)"
    for figures, page in rows:
        wanted = set(re.findall(number, figures))
        # They must stand together, in one paragraph or one row of a table.
        places = re.split(r"\n(?=[\n|])", PAGES[page].read_text("utf-8"))
        assert any(wanted <= set(re.findall(number, place)) for place in places), (figures, page)


def test_the_manual_lists_every_public_name():
    page = PAGES["docs/architecture.md"].read_text("utf-8").partition("| Public names |")[2]
    listed = dict(re.findall(r"(?m)^\| `([\w.]+)` \| (`.*) \|$", page))
    assert list(listed) == re.findall(r"(?m)^::: (.*)", PAGES["docs/api.md"].read_text("utf-8"))
    for module, names in listed.items():
        assert set(re.findall(r"\w+", names)) == set(import_module(module).__all__), module


@pytest.mark.verify
def test_the_timing_diagrams_show_what_the_cores_do():
    script = ROOT / "benchmarks/timing_diagrams.py"
    subprocess.run([sys.executable, script, ROOT / "docs/images", "--check"], check=True)
