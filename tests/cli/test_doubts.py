"""The command's warnings about noise that is not as assumed."""

import numpy as np
import pandas as pd
import pytest
from command import run

ROW, COLUMN = np.divmod(np.arange(900), 30)
SQUARE = 6.0 * ((ROW < 10) & (COLUMN < 10))
LEVELS = np.exp(np.sin(COLUMN / 4))


@pytest.mark.parametrize(
    ("levels", "flags", "expected"),
    [
        (1, [], []),
        (1, ["--sigma", 1], []),
        (3, ["--sigma", 3], []),
        (1, ["--above", 1], []),
        (LEVELS, ["--noise", "level"], []),
        (LEVELS, [], ["noisier"]),
        (2, ["--sigma", 1], ["stated noise"]),
        (2 * LEVELS, ["--noise", "level"], ["stated noise"]),
    ],
)
def test_only_noise_that_is_not_as_assumed_draws_a_warning(levels, flags, expected, tmp_path):
    values = SQUARE + levels * np.random.default_rng(0).normal(size=900)
    pd.DataFrame({"x": COLUMN, "y": ROW, "value": values, "level": LEVELS}).to_csv(
        tmp_path / "v.csv", index=False
    )
    outcome = run("score", tmp_path / "v.csv", "--coords", "x,y", "--column", "value", *flags)
    assert "Detected" in outcome.out
    assert [words for words in ("noisier", "stated noise") if words in outcome.err] == expected
