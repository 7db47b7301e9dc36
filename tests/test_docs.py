"""The docs say what the product does."""

import os
import re
from math import inf

from conftest import ROOT

from pyomo_ev.instance.schema import PARAMETERS, Default

PAGES = [ROOT / "README.md", ROOT / "datasets" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def schema_table():
    rows = ["| name | meaning | default | range |", "|---|---|---|---|"]
    for name, parameter in PARAMETERS.items():
        letters = {
            "STEPS": ["k", "k′"],
            "REGIONS": ["i", "j"],
            "SCENARIOS": ["s"],
            "FACTORS": ["f"],
        }
        index = ",".join(letters[axis].pop(0) for axis in parameter.axes)
        default = (
            parameter.default.value if isinstance(parameter.default, Default) else parameter.default
        )
        cells = f"`{name}[{index}]`" if index else f"`{name}`", parameter.meaning
        rows.append(
            f"| {' | '.join(cells)} | {'∞' if default == inf else default} | {parameter.range} |"
        )
    return "\n".join(rows)


def test_the_format_page_follows_the_schema():
    """With UPDATE_DOCS=1, this rewrites the table."""
    page = ROOT / "docs" / "format.md"
    table = f"<!-- from the schema -->\n{schema_table()}\n<!-- end -->"
    if os.environ.get("UPDATE_DOCS"):
        text = re.sub(
            "<!-- from the schema -->.*<!-- end -->", table, page.read_text("utf-8"), flags=re.S
        )
        page.write_text(text, "utf-8")
    assert table in page.read_text("utf-8")


def test_links_lead_somewhere():
    links = [
        page.parent / target
        for page in PAGES
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    ]
    assert links
    assert [link for link in links if not link.exists()] == []
