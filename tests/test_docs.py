import re
from pathlib import Path

import numpy as np
import yaml

from evgrid.study_files import load_study

DOCS = Path(__file__).parents[1] / "docs"


def example(page, language):
    return re.search(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)[1]


def test_the_python_example_gives_the_simulated_truth():
    names = {}
    exec(example("python.md", "python"), names)
    truth = (4 + 2 * names["lon"]) * (np.log(365.25) + 4.6)
    for route in ("by_maxima", "by_peaks"):
        assert abs((names[route].return_level[:, 1] / truth).median() - 1) < 0.06
    assert abs(names["mean_rain"].prediction.mean() - 6) < 0.1


def test_the_study_example_is_valid():
    assert load_study(yaml.safe_load(example("study.md", "yaml"))).events.kind == "peaks"
    assert load_study(yaml.safe_load(example("joint.md", "yaml"))).is_paired
    assert load_study(yaml.safe_load(example("drought.md", "yaml"))).model.kind == "drought"
