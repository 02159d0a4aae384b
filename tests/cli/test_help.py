import re

import pytest

from tests.jobs import command
from tests.release.test_interface import COMMANDS


def help_text(capsys, *words):
    assert command(*words, "--help") == 0
    return capsys.readouterr().out


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_help_is_plain_text_without_pythons_types(capsys, name):
    text = help_text(capsys, *name.split())
    assert text.startswith(f"Usage: mpicov {name}")
    assert text.isascii()
    assert not re.search(r"<\w|\{|\[\[|\bNone\b|\bPath\b", text)
    assert max(map(len, text.splitlines())) <= 80


def test_usage_shows_what_is_optional_and_what_repeats(capsys):
    assert "Usage: mpicov compare [OPTIONS] RESULT [MOCKS...]\n" in help_text(capsys, "compare")
    assert "Usage: mpicov merge [OPTIONS] RESULTS...\n" in help_text(capsys, "merge")
    text = " ".join(help_text(capsys, "run").split())
    for words in ("--seed N", "-o, --output FILE", "--progress auto|bar|lines", "Default: auto."):
        assert words in text
