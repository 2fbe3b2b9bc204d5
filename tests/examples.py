"""Run the commands that a page of the docs shows."""

import re
import shlex
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def commands(page):
    """The arguments of each line that calls evgrid."""
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    calls = [re.search(r"(?:^|[ /])evgrid (\w[^&]*)", line) for line in lines]
    return [shlex.split(call[1], comments=True) for call in calls if call]


def run_examples(page, cli, swaps=None, skip=("run",), **extra):
    """In the working folder. `swaps` fit its places to the data; `extra` adds flags to a verb."""
    wanted = [words for words in commands(page) if words[0] not in skip]
    assert wanted
    for words in wanted:
        code, _, said = cli(
            *((swaps or {}).get(word, word) for word in words), *extra.get(words[0], ())
        )
        assert code == 0, (words, said)
