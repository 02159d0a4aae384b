"""One HTML page about a result, which needs no other file and runs no script."""

import json
from base64 import b64encode
from collections.abc import Iterable, Sequence
from html import escape

from mpicov.results.comparison import Comparison
from mpicov.results.pictures.panels import Panel, panels, render
from mpicov.results.result import Result
from mpicov.results.summary import cautions, describe

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: white;
       max-width: 78rem; margin: 2rem auto; padding: 0 1rem; }
th, td { text-align: left; vertical-align: top; padding: 0.15rem 1.5rem 0.15rem 0; }
.caution { background: #fff4d6; border-left: 4px solid #d99a00; padding: 0.5rem 1rem; }
.pictures { display: grid; gap: 1.5rem;
            grid-template-columns: repeat(auto-fill, minmax(24rem, 1fr)); }
figure { margin: 0; }
img { width: 100%; }
figcaption { color: #555; font-size: 0.9rem; }
pre { background: #f5f5f5; padding: 1rem; overflow-x: auto; }
"""


def report_page(result: Result, title: str, comparison: Comparison | None = None) -> str:
    """Return the summary, the pictures, any comparison and the job as HTML."""
    job = json.dumps(result.job, indent=2, ensure_ascii=False)
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f"<h1>{escape(title)}</h1>",
        *(f'<p class="caution">{escape(message)}</p>' for message in cautions(result)),
        _table(describe(result)),
        f"<h2>Comparison</h2>\n{_table(comparison.table())}" if comparison else "",
        '<h2>Pictures</h2>\n<div class="pictures">',
        *(_figure(result, panel) for panel in panels(result, comparison)),
        f"</div>\n<h2>Job</h2>\n<pre>{escape(job)}</pre>\n</body>\n</html>\n",
    ]
    return "\n".join(parts)


def _table(lines: Iterable[Sequence[str]]) -> str:
    rows = (
        f"<tr><th>{escape(label)}</th>{''.join(f'<td>{escape(text)}</td>' for text in texts)}</tr>"
        for label, *texts in lines
    )
    return "\n".join(["<table>", *rows, "</table>"])


def _figure(result: Result, panel: Panel) -> str:
    picture = b64encode(render(result, [panel])).decode()
    return (
        f'<figure><img alt="{panel.name}" src="data:image/png;base64,{picture}">'
        f"<figcaption>{escape(panel.caption)}</figcaption></figure>"
    )
