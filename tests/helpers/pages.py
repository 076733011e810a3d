"""The manual's pages, read as GitHub reads Markdown.

Run as a script, it counts their words: .venv/bin/python tests/helpers/pages.py
"""

import re
from pathlib import Path
from textwrap import dedent
from unicodedata import category

ROOT = Path(__file__).parents[2]
PAGES = {
    page.relative_to(ROOT).as_posix(): page.read_text("utf-8")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
FENCE = re.compile(r"(?ms)^ *(`{3,}|~{3,}) *([^\n]*)\n(.*?)^ *\1 *$")
COMMENT = re.compile(r"(?s)<!--.*?-->")
GENERATED_BLOCK = re.compile(r"(?s)<!-- generated.*?-->.*?<!-- (?:end|/).*?-->")
GENERATED_PAGE = "<!-- This page is generated"


def blocks(text):
    """The language and the text of each fenced block, also of one in a list."""
    return [(language.strip(), dedent(body)) for _, language, body in FENCE.findall(text)]


def prose(text):
    return COMMENT.sub("", FENCE.sub("", text))


def links(text):
    """Where the links and the images lead, apart from other sites."""
    text = re.sub(r"`[^`]*`|\$\$[^$]*\$\$|\$[^$\n]*\$", "", prose(text))
    found = re.findall(r'\]\(([^)\s]*)|^\[[^]^]+\]: (\S+)|(?:src|href)="([^"]*)', text, re.M)
    return [link for link in map("".join, found) if not re.match(r"[a-z]+:", link)]


def anchors(text):
    """Of the headings, as GitHub makes them. One that is repeated is here twice."""
    headings = re.findall(r"(?m)^#{1,6} +(.*?) *$", prose(text))
    plain = (re.sub(r"\]\(.*?\)", "", heading).lower() for heading in headings)
    return ["".join(filter(stays_in_anchor, heading)).replace(" ", "-") for heading in plain]


def stays_in_anchor(letter):
    return letter in " -" or category(letter).startswith(("L", "M", "Nd", "Nl", "Pc"))


def count_words(text):
    """Those written by hand, examples included. A word has a letter or a digit; a | has not."""
    if text.startswith(GENERATED_PAGE):
        return 0
    written = COMMENT.sub("", GENERATED_BLOCK.sub("", text))
    return sum(any(map(str.isalnum, word)) for word in written.split())


def words_in_manual():
    return sum(map(count_words, PAGES.values()))


if __name__ == "__main__":
    for name, text in PAGES.items():
        print(f"{count_words(text):6} {name}")
    print(f"{words_in_manual():6} in all")
