import numpy as np
import pandas as pd

from workflows.allpairs.outliers import outlier_finding, outliers
from workflows.statistics import Measure

DICE = Measure("dice", "Dice", True)


def test_outliers_are_judged_within_a_method_and_traced_to_a_scan():
    pairs = pd.DataFrame({"fixed": list("abcdefghijklmnopqrst"), "moving": ["x"] * 3 + ["y"] * 17})
    usual = np.linspace(0, 0.02, 16)
    good = pairs.assign(method="good", dice=np.r_[0.6, 0.5, 0.7, 0.99, 0.8 + usual])
    poor = pairs.assign(method="poor", dice=np.r_[np.nan, [0.31] * 3, 0.3 + usual])
    found = outliers(pd.concat([good, poor], ignore_index=True), DICE)
    assert list(found["fixed"]) == ["b", "a", "c"]
    assert outlier_finding(found, DICE).endswith("scan x is in all of them.")


def test_a_difference_too_slight_to_matter_is_no_outlier():
    dice = np.r_[0.913, 0.85, np.linspace(0.919, 0.921, 10)]
    pairs = pd.DataFrame({"fixed": list("abcdefghijkl"), "method": "good", "dice": dice})
    assert list(outliers(pairs, DICE)["fixed"]) == ["b"]
