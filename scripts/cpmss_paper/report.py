"""The figures, their data and the HTML report, as files."""

from __future__ import annotations

import base64
from collections import Counter
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from cpmss.files import write_text
from cpmss.report.charts import draw
from cpmss.report.plots import save_plot
from cpmss.report.results import write_csv

from .claims import BASES, TOLERANCE_DB, TOLERANCE_SHARE, Claim
from .lab import Section

TITLE = "Spread CPM with index modulation: the paper beside cpmss"
SOURCE = (
    "L. Yuan, W. Wen, J. Liu, P. Wu and M. Xia, “Energy-Efficient Index and Code Index Modulations "
    "for Spread CPM Signals in Internet of Things”, IEEE Internet of Things Journal, 2025."
)
RULES = (
    "Each ± and each error bar is a 95% interval. A number agrees if ours is within the tolerance "
    "and is measured at least that finely, and an inequality agrees if our whole interval meets "
    "it. Either differs if our whole interval misses; otherwise it is unresolved. A rough figure "
    f"in dB has a tolerance of {TOLERANCE_DB} dB or {TOLERANCE_SHARE:.0%} of itself, whichever is "
    "less. Where the paper calls two things alike, its column shows 0."
)
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2330; background: #fff;
       max-width: 70rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccd }
img { max-width: 100% }
table { border-collapse: collapse; width: 100%; margin: 1rem 0 }
th, td { padding: .2rem .6rem; border-bottom: 1px solid #e4e6ec; text-align: right }
th:first-child, td:first-child { text-align: left; width: 48% }
td + td { white-space: nowrap; font-variant-numeric: tabular-nums }
.agrees { color: #116329 } .differs { color: #b3261e; font-weight: 600 }
.unresolved { color: #8a5a00 } .measured { color: #566 }
"""


def save_section(folder: Path, section: Section) -> None:
    size = (4.8, 4.0) if len(section.panels) == 3 else (6.0, 4.4)
    save_plot(draw(section.panels, size), folder / f"{section.name}.png")
    rows = [row for panel in section.panels for row in panel.rows()]
    write_csv(folder / f"{section.name}.csv", rows)


def tally(claims: Iterable[Claim]) -> dict[str, int]:
    """The verdicts on what the paper states."""
    counts = Counter(claim.verdict for claim in claims if claim.relation != "none")
    return {verdict: counts[verdict] for verdict in ("agrees", "differs", "unresolved")}


def tallies(claims: Sequence[Claim]) -> dict[str, dict[str, int]]:
    """The verdicts for each basis apart, since arithmetic and fitted values agree cheaply."""
    return {basis: tally(claim for claim in claims if claim.basis == basis) for basis in BASES}


def summary(claims: Sequence[Claim]) -> list[str]:
    return [
        f"Of {sum(counts.values())} statements checked by {BASES[basis]}, {counts['agrees']} "
        f"agree, {counts['differs']} differ and {counts['unresolved']} are unresolved."
        for basis, counts in tallies(claims).items()
    ]


def text(checks: Sequence[Claim], claims: Sequence[Claim], setting: str) -> str:
    lines = [setting, "", *(f"{c.text}: {c.ours_text} ({c.verdict})" for c in checks)]
    lines += ["", *summary(claims), "", "Those that differ:"]
    differing = [claim for claim in claims if claim.verdict == "differs"]
    lines += [f"  {c.text}: paper {c.stated_text}, ours {c.ours_text}" for c in differing]
    return "\n".join(lines)


def save_report(
    path: Path, sections: Sequence[Section], checks: Sequence[Claim], setting: str
) -> None:
    """One page that needs no other file. The sections' figures must be saved beside it already."""
    claims = [claim for section in sections for claim in section.claims]
    links = "".join(f'<li><a href="#{s.name}">{escape(s.title)}</a></li>' for s in sections)
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{TITLE}</title><style>{STYLE}</style></head><body><h1>{TITLE}</h1>",
        f"<p>{SOURCE}</p><p><strong>{'<br>'.join(map(escape, summary(claims)))}</strong></p>",
        f"<p>{escape(setting)}</p>",
        f"<p>{escape(RULES)}</p><ol>{links}</ol>",
        "<h2>Our own checks</h2>",
        _table(checks, "Required"),
        "<h2>Where the paper and our results differ</h2>",
        _table([claim for claim in claims if claim.verdict == "differs"]),
    ]
    for section in sections:
        image = base64.b64encode(path.with_name(f"{section.name}.png").read_bytes()).decode()
        parts += [
            f'<h2 id="{section.name}">{escape(section.title)}</h2>',
            f'<img alt="{escape(section.title)}" src="data:image/png;base64,{image}">',
            f"<p>{escape(section.caption)} Data: <code>{section.name}.csv</code>.</p>",
            _table(section.claims),
        ]
    write_text(path, "\n".join([*parts, "</body></html>\n"]))


def _table(claims: Sequence[Claim], source: str = "Paper") -> str:
    names = ("", source, "Ours", "Tolerance", "Basis", "Verdict")
    header = "".join(f"<th>{name}</th>" for name in names)
    rows = [f"<table><tr>{header}</tr>"]
    for claim in claims:
        tolerance = f"{claim.tolerance:.3g}" if claim.relation == "near" else ""
        texts = (claim.text, claim.stated_text, claim.ours_text, tolerance, claim.basis)
        cells = "".join(f"<td>{escape(text)}</td>" for text in texts)
        rows.append(f'<tr>{cells}<td class="{claim.verdict}">{claim.verdict}</td></tr>')
    return "\n".join([*rows, "</table>"])
