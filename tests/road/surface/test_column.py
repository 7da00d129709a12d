"""The kernel against analytic answers, its own books and a plain NumPy version."""

import numpy as np
import pytest

from roadgrid.road.surface import column
from tests.road.surface import plain_column
from tests.road.surface.scenes import changeable, kernel_sites, kernel_weather

STORES = column.TRACKS[1:]
DAILY = 2 * np.pi / 86400


def run(weather, sites, states=None):
    states = np.zeros(len(sites), column.STATE) if states is None else states
    return column.integrate(weather, np.arange(len(sites)), sites, states), states


def heat(sites, states):
    """In J m-2, from liquid water and a road at 0 degC."""
    profile = np.trapezoid(states["temperature"], column.DEPTHS * sites["depth"][:, None])
    return column.HEAT_CAPACITY * profile - column.FUSION * (states["snow"] + states["ice"] + states["frost"])


@pytest.mark.parametrize("hour", [0, 6, 12, 18])
@pytest.mark.parametrize("conductivity", [0.8, 2.5])
def test_a_sine_wave_at_the_surface_is_damped_and_delayed_with_depth(hour, conductivity):
    seconds = np.arange(20 * 48 + 2 * hour + 1) * 1800
    sites = kernel_sites(1, conductivity=conductivity, ground_conductivity=conductivity, freezing_point=-50)

    _, states = run(kernel_weather(1, len(seconds), observed=10 * np.cos(DAILY * seconds)), sites)

    depth = 4 * column.DEPTHS / np.sqrt(2 * conductivity / column.HEAT_CAPACITY / DAILY)
    exact = 10 * np.exp(-depth) * np.cos(DAILY * seconds[-1] - depth)
    assert states["temperature"][0] == pytest.approx(exact, abs=0.15)


def test_a_sine_wave_of_heat_moves_the_surface_an_eighth_of_a_day_later():
    seconds = np.arange(20 * 48 + 1) * 1800

    tracks, _ = run(kernel_weather(1, len(seconds), diffuse=100 * np.cos(DAILY * seconds)), kernel_sites(1))

    swing = 100 / np.sqrt(1.5 * column.HEAT_CAPACITY * DAILY)
    assert tracks[0, 0, -48:] == pytest.approx(
        swing * np.cos(DAILY * seconds[-48:] - np.pi / 4), abs=0.03 * swing
    )


def test_a_road_that_loses_nothing_keeps_all_the_sunshine_it_takes_in_as_heat_and_meltwater():
    sites, states = kernel_sites(2, albedo=column.SNOW_ALBEDO), np.zeros(2, column.STATE)
    states["snow"] = [0, 0.4]
    before = heat(sites, states)

    run(kernel_weather(2, 21, diffuse=200), sites, states)

    assert heat(sites, states) - before == pytest.approx(200 * (1 - column.SNOW_ALBEDO) * 10 * 3600)
    assert states["water"] == pytest.approx([0, 0.4])


def test_all_snow_that_falls_on_a_cold_still_road_stays():
    tracks, _ = run(kernel_weather(1, 11, air=-5, precipitation=0.6, snow_share=1), kernel_sites(1))

    assert tracks[column.TRACKS.index("snow"), 0] == pytest.approx(0.3 * np.arange(11), abs=1e-6)


def test_energy_and_water_are_conserved_through_every_change_of_phase():
    weather, sites, states = changeable(100, 300)

    tracks, _ = run(weather, sites, states)

    assert (tracks[1:].max(axis=(1, 2)) > 0.05).all()
    assert tracks[1:].min() > -1e-12
    assert heat(sites, states) == pytest.approx(states["heat_gained"], abs=1e-3)
    assert sum(states[name] for name in STORES) == pytest.approx(states["water_gained"], abs=1e-8)


def test_a_wet_road_rests_at_its_freezing_point_until_it_has_frozen():
    sites, states = kernel_sites(1, traffic_heat=-10, freezing_point=-2), np.zeros(1, column.STATE)
    states["temperature"], states["water"] = -2, 0.5

    (temperature, _, _, ice, _), _ = run(kernel_weather(1, 13), sites, states)

    assert temperature[0, :10] == pytest.approx(-2)
    assert ice[0, :10] == pytest.approx(10 * 1800 * np.arange(10) / column.FUSION)
    assert temperature[0, -1] < -2.1


def test_the_kernel_agrees_with_plain_numpy():
    weather, sites, states = changeable(70, 150)
    expected = plain_column.integrate(weather, sites, states)

    tracks, _ = run(weather, sites, states)

    np.testing.assert_allclose(tracks, expected, atol=1e-3)
