"""The report is one page that needs no other file, and shows users' text as text."""

import base64
import io
from html.parser import HTMLParser

from PIL import Image
from synthetic import corrugated

from graphene_pmf import Result
from graphene_pmf._exports.report import write_report

MARKUP = '<b class="x">1 < 2 & µ</b>'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text.append(data)


def test_the_report_holds_everything_and_escapes_it(tmp_path):
    summary = {
        "command": "design",
        "misfit": 0.391,
        "verified_misfit": 0.402,
        "warnings": [f"first {MARKUP}"],
        "validity": [{"name": f"check {MARKUP}", "value": 0.25, "limit": 0.1, "passed": False}],
        "history": [{"stage": "fit", "iteration": i, "misfit": 1 / (i + 1)} for i in range(3)],
        "newton_residuals": [1.0, 1e-3, 0.0],
    }
    result = corrugated(targets=1, summary=summary)
    case = result.case.replace(substrate={"channel": "</pre><b>"})
    path = tmp_path / "report.html"
    write_report(path, Result(case, result.summary, result.fields), {})
    page = Page(path)
    assert "b" not in page.tags
    assert {f"first {MARKUP}", f"check {MARKUP}", "FAILED", "0.402"} <= set(page.text)
    assert "0.391 on the result's own mesh" in page.text
    assert any("</pre><b>" in text and "[domain]" in text for text in page.text)
    assert len(page.links) == 3
    for link in page.links:
        data = base64.b64decode(link.removeprefix("data:image/png;base64,"), validate=True)
        assert Image.open(io.BytesIO(data)).width > 500
