import numpy as np
import pytest
from scipy.special import expit, logit

from roadgrid.correct.learning.cases import join_tables
from roadgrid.correct.learning.learner import Clock
from roadgrid.correct.learning.scales import Scales
from roadgrid.cubes.times import DAY
from roadgrid.road.slippery.calibration import Calibration, CalibrationByState, SecondCalibration

SAID = np.linspace(0.02, 0.98, 25)
#: The trees are too high, and too sure.
TRUE = expit(0.7 * logit(SAID) - 0.6)


def at(day):
    return Clock(day * DAY.value, 1, day, 1, Scales())


def cases(*, physics=0, weight=1000, was=0, true=TRUE):
    """Each stands for many, of which the true share were slippery."""
    same = np.ones(len(SAID))
    known = {"physics": physics * same, "was_slippery": was * same}
    return known | {"slippery": SAID, "error": -true, "weight": weight * same}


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


def test_a_nowcast_is_set_right_for_safe_and_for_slippery_roads_apart():
    lasting = expit(logit(SAID) + 0.8)
    both = join_tables(cases(), cases(was=1, true=lasting))
    first, second = CalibrationByState(), SecondCalibration()
    first.learn(both, at(1))
    both |= first.predict(both, at(5))
    second.learn(both, at(5))
    assert second.predict(both, at(5))["calibrated"] == pytest.approx(np.append(TRUE, lasting), abs=0.005)
