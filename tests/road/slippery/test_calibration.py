import numpy as np
import pytest
from scipy.special import expit, logit

from roadgrid.correct.learning.learner import Clock
from roadgrid.correct.learning.scales import Scales
from roadgrid.cubes.times import DAY
from roadgrid.road.slippery.calibration import Calibration

SAID = np.linspace(0.02, 0.98, 25)
#: The trees are too high, and too sure.
TRUE = expit(0.7 * logit(SAID) - 0.6)


def at(day):
    return Clock(day * DAY.value, 1, day, 1, Scales())


def cases(*, physics=0, weight=1000):
    """Each stands for many, of which the true share were slippery."""
    same = np.ones(len(SAID))
    return {"slippery": SAID, "physics": physics * same, "error": -TRUE, "weight": weight * same}


def issued(taught, day=1, **keywords):
    calibration = Calibration()
    calibration.learn(taught, at(1))
    return Calibration.load(calibration.dump()).predict(cases(**keywords), at(day))["calibrated"]


def test_it_issues_the_frequency_that_followed_such_probabilities():
    assert issued(cases()) == pytest.approx(TRUE, abs=0.005)


def test_few_cases_or_old_ones_leave_the_trees_as_they_are():
    assert issued(cases(weight=0.001)) == pytest.approx(SAID, abs=0.005)
    assert issued(cases(), day=20) == pytest.approx(SAID, abs=0.005)


def test_the_physics_neither_teaches_nor_is_changed():
    assert issued(cases(physics=1)) == pytest.approx(SAID)
    assert issued(cases(), physics=1) == pytest.approx(SAID)
