"""What MkDocs needs so that the pages can be written as they are for GitHub.

A warning that is logged here fails the build, which is strict.
"""

import html
import posixpath
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from math_core import LatexError, LatexToMathML
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import get_plugin_logger
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

_log = get_plugin_logger("hooks")
_LINK_UPWARDS = re.compile(r"(?<=\]\()\.\./[^)#\s]+")
_FORMULA = re.compile(r'(?s)<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>')
_FIRST_COMMENT = re.compile(r"(?s)\A<!--.*?-->\s*")
_VERBATIM = re.compile(r"(?s)<(code|math)\b.*?</\1>|<!--.*?-->")
_COPIES = "repository"
"""The site's folder for the files outside docs/ that a page links to."""


def on_config(config: MkDocsConfig) -> None:
    """Gives the headings the anchors that they have on GitHub."""
    config.mdx_configs["toc"]["slugify"] = _anchor


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Adds those files, such as scenarios and examples."""
    root = Path(config.docs_dir).parent
    pages = files.documentation_pages()
    for path in {path for page in pages for _, path in _links_out(page, page.content_string)}:
        if (root / path).is_file() and not path.endswith(".md"):
            files.append(File.generated(config, f"{_COPIES}/{path}", abs_src_path=str(root / path)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Points the links at the copies. MkDocs then reports any that has none."""
    markdown = _FIRST_COMMENT.sub("", markdown)  # Only a heading that comes first is the title.
    folder = posixpath.dirname(page.file.src_uri) or "."
    copies = {
        link: posixpath.relpath(f"{_COPIES}/{path}", folder)
        for link, path in _links_out(page.file, markdown)
    }
    return _LINK_UPWARDS.sub(lambda link: copies.get(link[0], link[0]), markdown)


def on_page_content(content: str, page: Page, **_: object) -> str:
    """Turns the formulas into MathML, which a browser draws without a script or a network."""
    converter = LatexToMathML()

    def convert(found: re.Match[str]) -> str:
        tag, latex = found[1], html.unescape(found[2])
        try:
            mathml = converter.convert_with_local_state(latex, displaystyle=tag == "div")
        except LatexError as error:
            _log.warning(f"{page.file.src_uri}: cannot typeset '{latex.strip()}': {error}")
            return found[0]
        return f'<{tag} class="formula">{mathml}</{tag}>'

    content = _FORMULA.sub(convert, content)
    if left := re.search(r"\$.{0,40}", _VERBATIM.sub("", content)):
        _log.warning(
            f"{page.file.src_uri}: '{left[0]}' is not read as a formula. Leave no space just "
            "inside $…$, and an empty line before and after $$…$$"
        )
    return content


def _anchor(heading: str, separator: str) -> str:
    """Letters, digits, hyphens and underscores stay, and each space becomes a hyphen."""
    kinds = ("L", "M", "Nd", "Nl", "Pc")
    kept = (c for c in heading.lower() if c in " -" or unicodedata.category(c).startswith(kinds))
    return "".join(kept).replace(" ", separator)


def _links_out(page: File, markdown: str) -> Iterator[tuple[str, str]]:
    """Each link that leaves docs/, with its target's path in the repository."""
    for link in _LINK_UPWARDS.findall(markdown):
        path = posixpath.normpath(posixpath.join(posixpath.dirname(page.src_uri), link))
        if path.startswith("../") and not path.startswith("../../"):
            yield link, path.removeprefix("../")
