from html.parser import HTMLParser

import numpy as np

from mpicov.results.comparison import compare_mocks
from mpicov.results.pictures.report import report_page
from tests.synthetic_results import draw, surveyed, synthetic


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def test_the_page_stands_alone_and_users_text_stays_text():
    name = "<script>$a_$ & </td>"
    result = surveyed(synthetic(tracers=(name,), alpha={name: 1.0}, job={"output": name}))
    comparison = compare_mocks(result, draw(result.covariance(), 30, np.random.default_rng(0)))
    page = Page(report_page(result, name, comparison))
    pictures = {tag["alt"]: tag["src"] for kind, tag in page.tags if kind == "img"}
    assert " ".join(pictures) == (
        "footprint density xi phi correlation precision terms convergence variances amplitude "
        "discriminant"
    )
    assert all(source.startswith("data:image/png;base64,iVBOR") for source in pictures.values())
    assert not {"script", "link"} & {kind for kind, _ in page.tags}
    assert page.text.count(name) == 4  # title, heading, alpha and job
    assert f"{comparison.rms.value:.3%}" in page.text
