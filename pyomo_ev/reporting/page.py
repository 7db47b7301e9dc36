"""Self-contained HTML pages, with their figures also as files."""

import base64
import io
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from pyomo_ev.reporting.text import number, scientific
from pyomo_ev.version import __version__

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")

_STYLE: Any = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "figure.constrained_layout.use": True,
    "font.size": 10,
    "legend.frameon": False,
    "svg.fonttype": "none",  # the browser has fonts for labels in any script
    "text.parse_math": False,  # a label may hold dollar signs
}


@contextmanager
def style() -> Iterator[None]:
    """Figures are drawn and saved inside this."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def page_files(
    folder: Path, template: str, figures: Mapping[str, Figure], **content: Any
) -> dict[Path, str | bytes]:
    """The page under the template's name, and each figure as SVG and PDF."""
    files: dict[Path, str | bytes] = {}
    images = {}
    for name, figure in figures.items():
        for kind in ("pdf", "svg"):
            figure.savefig(stream := io.BytesIO(), format=kind)
            files[folder / "figures" / f"{name}.{kind}"] = stream.getvalue()
        images[name] = "data:image/svg+xml;base64," + base64.b64encode(stream.getvalue()).decode()
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("pyomo_ev.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    pages.filters |= {"number": number, "scientific": scientific}
    files[folder / template] = pages.get_template(template).render(
        images=images, version=__version__, **content
    )
    return files
