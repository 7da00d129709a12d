"""The salt calculator."""

import pytest

from roadgrid import InputError
from roadgrid.road import salt_dose


def test_the_papers_ten_centimetres_of_snow_on_milan():
    dose = salt_dose(2, water=10, width=6, length=2000)

    assert dose.grams_per_litre == pytest.approx(31.54, abs=0.005)
    assert dose.grams_per_square_metre == pytest.approx(315.4, abs=0.05)
    assert dose.kilograms == pytest.approx(0.3154 * 6 * 2e6, rel=1e-3)
    # The paper rounds to whole cents before it multiplies.
    assert round(dose.cost_per_square_metre, 2) * 6 * 2e6 == pytest.approx(240_000)
    assert dose.cost == pytest.approx(0.07 * dose.kilograms)


@pytest.mark.parametrize(
    ("salt", "grams"), [("NaCl", 58.44 / 2), ("cacl2", 110.98 / 3), ("MgCl2", 95.21 / 3)]
)
def test_a_mole_of_ions_in_a_litre_gives_the_cryoscopic_constant(salt, grams):
    assert salt_dose(1.853, salt=salt).grams_per_litre == pytest.approx(grams)


@pytest.mark.parametrize(
    ("salt", "limit", "remedy"),
    [("NaCl", 21.1, "Use CaCl2 or MgCl2"), ("MgCl2", 33.6, "Use CaCl2"), ("CaCl2", 49.8, "plough")],
)
def test_nothing_past_the_eutectic_point(salt, limit, remedy):
    assert salt_dose(limit, salt=salt).kilograms > 0
    with pytest.raises(InputError, match=f"eutectic point is -{limit}.*{remedy}"):
        salt_dose(limit + 0.1, salt=salt)


def test_the_command_prints_the_dose_and_the_cost(cli):
    printed = cli("salt", "--depression", 2, "--water", 10, "--salt", "CaCl2", "--price", 0.25).out

    assert printed.splitlines()[1].split() == ["39.928", "399.280", "2395.683", "0.100", "598.921"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("-2", "depression cannot be -2"),
        ("2 --water nan", "--water cannot be 'nan'"),
        ("2 --salt KCl", "no salt 'KCl'"),
    ],
)
def test_the_command_refuses_nonsense(cli, words, message):
    outcome = cli("salt", "--depression", *words.split())

    assert outcome.status == 2
    assert message in outcome.err
