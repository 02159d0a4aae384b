"""The site that `make docs` builds. Its pages are plain Markdown, with no directives of Sphinx.

The README is the front page, and its table of pages is the menu. The reference of the commands
and of the Python interface is generated from the code, and added to the end of their pages.
"""

import contextlib
import io
import pkgutil
import re
import shutil
import tomllib
from pathlib import Path

from docutils import nodes
from typer.main import get_command

from mpicov.cli.app import app as command_line
from mpicov.cli.app import interpret

ROOT = Path(__file__).parents[1]

project = "mpicov"
release = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md"]
exclude_patterns = [".*", "build", "mpicov", "tests"]

# The last of these holds MathJax, so neither the build nor a reader's browser fetches anything.
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"mpicov {release}"
html_show_copyright = False
html_copy_source = False
html_static_path = html_css_files = ["site.css"]


def menu(readme):
    for part, links in re.findall(r"^\| (.*?) \| (\[.*) \|$", readme, re.MULTILINE):
        pages = "\n".join(re.findall(r"\]\((\S+)\.md\)", links))
        yield f"```{{toctree}}\n:hidden:\n:caption: {part}\n\n{pages}\n```"


def commands(_):
    for name in get_command(command_line).commands:
        with contextlib.redirect_stdout(io.StringIO()) as usage:
            interpret([name, "--help"])
        yield f"## mpicov {name}\n\n```text\n{usage.getvalue()}```"


def interface(page):
    """Document each name in the page's table of modules. One that is missing fails the build."""
    for module, names in re.findall(r"^\| `(mpicov[\w.]*)` \| (`.*) \|$", page, re.MULTILINE):
        yield f"### {module}"
        for name in re.findall(r"`(\w+)`", names):
            is_class = isinstance(pkgutil.resolve_name(f"{module}:{name}"), type)
            kind, options = ("class", "   :members:\n") if is_class else ("function", "")
            yield f"```{{eval-rst}}\n.. auto{kind}:: {module}.{name}\n{options}```"


def add_generated_text(_, name, source):
    if write := {"README": menu, "docs/commands": commands, "docs/python": interface}.get(name):
        source[0] = "\n\n".join([source[0], *write(source[0])])


def escape_bars(*arguments):
    """In a docstring, |x| is an absolute value."""
    lines = arguments[-1]
    lines[:] = [line.replace("|", r"\|") for line in lines]


def lower_subscripts(app, document):
    """Typeset the r_p and ξ_ℓ of running text."""
    if app.env.docname == "docs/python":  # there, n_mocks is a name
        return
    for text in list(document.findall(nodes.Text)):
        if not isinstance(text.parent, nodes.FixedTextElement | nodes.literal | nodes.math):
            parts = re.split(r"(?<=\b[^\W\d_])_([^\W_]+)", text.astext())
            if len(parts) > 1:
                pieces = [
                    nodes.subscript(text=part) if n % 2 else nodes.Text(part)
                    for n, part in enumerate(parts)
                ]
                text.parent.replace(text, pieces)


def add_index(app, error):
    if not error:
        shutil.copy(app.outdir / "README.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", add_generated_text)
    app.connect("autodoc-process-docstring", escape_bars)
    app.connect("doctree-read", lower_subscripts)
    app.connect("build-finished", add_index)
