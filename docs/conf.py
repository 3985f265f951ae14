"""How Sphinx builds the manual: see developer/development.md."""

import inspect
import re
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

import ignorance_opt

project, release = "ignorance-opt", ignorance_opt.__version__
copyright = "The ignorance-opt contributors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
templates_path, html_static_path, html_css_files = ["_templates"], ["_static"], ["manual.css"]
html_theme, html_title, html_math_renderer = "furo", f"{project} {release}", "mathml"
html_show_sourcelink = html_copy_source = False
smartquotes = False

myst_enable_extensions, myst_fence_as_directive, myst_heading_anchors = ["dollarmath"], ["math"], 3
default_role = "literal"
autodoc_typehints, autodoc_member_order, autodoc_preserve_defaults = "none", "bysource", True
napoleon_use_rtype, napoleon_use_param, napoleon_custom_sections = False, False, [("Attributes", "params_style")]
# These differ from another name only in case, which some file systems ignore.
autosummary_filename_map = {
    f"ignorance_opt.{name}": f"ignorance_opt.{name}-class" for name in ("Stability", "BreakEven")
}

_EXTENDING = (Path(__file__).parent / "guides" / "extending.md").read_text(encoding="utf-8")


def _is_internal(app: Any, what: str, name: str, member: object, skip: bool, options: object) -> bool | None:
    """Methods are public if they document their arguments; members of `extend`, if its guide names them."""
    if what != "class" or skip:
        return None
    if ".extend." in app.env.docname:
        return not re.search(rf"`[^`\n]*\b{name}\b[^`\n]*`", _EXTENDING) and not name.isupper()
    ours = getattr(member, "__module__", "").startswith("ignorance_opt")
    return not (ours and re.search(r"^(Parameters|Returns)\n---", inspect.getdoc(member) or "", re.MULTILINE))


def _mathml(node: nodes.Element, display: str) -> str:
    """Browsers ignore the font of `\\mathtt`, so names become text, which the style sheet sets as code."""
    latex = re.sub(r"\\mathtt\{(.*?)\}", lambda name: r"\texttt{%s}" % name[1].replace("\\", ""), node.astext())  # noqa: UP031
    return str(convert(latex.strip("`"), display=display))


def _visit_inline(writer: Any, node: nodes.math) -> None:
    writer.body.append(_mathml(node, "inline"))
    raise nodes.SkipNode


def _visit_block(writer: Any, node: nodes.math_block) -> None:
    writer.body.append(f'<div class="formula">{_mathml(node, "block")}</div>')
    raise nodes.SkipNode


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (_visit_inline, None), (_visit_block, None))
    app.connect("autodoc-skip-member", _is_internal)
