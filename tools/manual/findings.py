"""The page of the fit check's findings, and of the causes that the diagnosis can name."""

from collections.abc import Iterator

from tools.manual.descriptions import describe, require_text
from tools.manual.markdown import table
from turbohymp_cli.model.finding_notes import CAUSES, NOTES
from turbohymp_cli.model.findings import KINDS, Severity

_INTRODUCTION = """\
The *fit check* tests every estimate against its capture. `estimate.fit.ok` is its verdict, and
`estimate.fit.findings` are its sentences. Each of these has a `kind`, a `severity`, and the
`stations`: the base stations (BSs) that it concerns. Programs should read the kind, since the
wording may change.

A *misfit* is an estimate with a finding of the severity `UNEXPLAINED` or `AMBIGUOUS`. It gives a
`MisfitWarning`, and a mere caution gives an `EstimateWarning`. Two kinds can be graver than
listed: `coarse-samples` is ambiguous at one bit, and `other` is as grave as its source says."""
_TESTS = """\
A *beam* is what an array would receive from an estimated target. Outside the beams, the paper's
model leaves only white noise, so most of these tests have exact distributions."""
_CAUSES = """\
After a misfit, `hymp estimate` looks for the mistake in the capture that explains it. Nothing is
changed. `estimate.details["causes"]` has each cause's `kind`, `stations` and `sentence`, the
likeliest first. There are several where the data cannot tell them apart."""


def blocks() -> Iterator[str]:
    """The page's headings, paragraphs and tables."""
    yield from ("# Findings and causes", _INTRODUCTION)
    for severity in reversed(Severity):
        yield f"## {severity.name.capitalize()}"
        yield f"Severity `{severity.name}`. {describe(Severity, severity.name)}"
        yield _table({name: k.meaning for name, k in KINDS.items() if k.severity == severity})
    yield from ("## Tests and usual causes", _TESTS)
    yield table(["Kind", "Test", "Usual cause"], [(f"`{k}`", *note) for k, note in NOTES.items()])
    yield from ("## Causes that the diagnosis names", _CAUSES)
    for title, causes in CAUSES.items():
        yield from (f"### {title}", _table(causes))


def _table(meanings: dict[str, str]) -> str:
    rows = [(f"`{kind}`", f"{require_text(text, kind)}.") for kind, text in meanings.items()]
    return table(["Kind", "Meaning"], rows)
