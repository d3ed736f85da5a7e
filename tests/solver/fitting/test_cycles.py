import json
from dataclasses import replace

import numpy as np
import pytest

import queuecraft
from queuecraft import plots
from queuecraft.cli import main
from queuecraft.network.edits.timeline import set_timeline
from queuecraft.network.errors import InputError
from queuecraft.network.timeline import Timeline
from queuecraft.network.validation import validate
from queuecraft.solver.fitting.periodicity import period_of

DAY = 86400
MONDAY = np.datetime64("2026-03-02T00:00:00", "ms")
WAVE = 1 + 0.7 * np.sin(2 * np.pi * np.arange(24) / 24)
OFFICE = np.array([0] * 17 + [1, 2, 2, 3, 3, 4, 4, 2, 2, 3, 3, 3, 3, 2, 2, 1, 1] + [0] * 14) * 48 / 41
WEEK = np.concatenate([WAVE * level for level in (1.4, 1.2, 1.1, 1.1, 1.2, 0.6, 0.4)])


def slow_switching(rng, count):
    """Poisson at two speeds, each of which lasts for a twentieth of the log."""
    return rng.exponential(np.where(np.cumsum(rng.random(count) < 20 / count) % 2, 1.6, 0.4))


GAPS = {
    "poisson": lambda rng, count: rng.exponential(1, count),
    "erlang": lambda rng, count: rng.gamma(4, 1 / 4, count),
    "bursty": lambda rng, count: rng.exponential(np.where(rng.random(count) < 0.02, 25, 0.5 / 0.98)),
    "lognormal": lambda rng, count: rng.lognormal(-2, 2, count),
    "switching": slow_switching,
    "growing": lambda rng, count: rng.exponential(np.linspace(1.5, 0.5, count)),
}


def log(profile, periods, a_day=1000, law="poisson", period=DAY, seed=1):
    """Seconds from a Monday: a steady stream on the clock of the profile."""
    paces = np.tile(profile, periods)
    edges = np.linspace(0, period * periods, len(paces) + 1)
    clock = np.append(0, np.cumsum(paces * np.diff(edges)))
    count = round(1.3 * a_day * periods * period / DAY)
    steady = np.cumsum(GAPS[law](np.random.default_rng(seed), count)) * DAY / a_day
    steady = steady[steady < clock[-1]]
    step = np.searchsorted(clock, steady) - 1
    return edges[step] + (steady - clock[step]) / paces[step]


def dates(seconds):
    return MONDAY + (seconds * 1000).astype("timedelta64[ms]")


def written(path, seconds, unit="s", suffix=""):
    path.write_text("arrived\n" + "\n".join(t + suffix for t in np.datetime_as_string(dates(seconds), unit)))
    return path


@pytest.mark.parametrize("law", GAPS)
def test_a_log_without_a_cycle_gets_none(law):
    rng, alarms = np.random.default_rng(7), 0
    for days in (2, 3, 5, 10, 15, 30) * 50:
        count = int(rng.choice([200, 1000, 5000]))
        times = np.cumsum(GAPS[law](rng, count))
        alarms += period_of(times * (days + rng.random()) * DAY / times[-1]) is not None
    assert alarms <= 1


@pytest.mark.parametrize("minutes", [7, 60, 180, 480, 1440])
def test_evenly_spaced_timestamps_have_no_cycle(minutes):
    assert queuecraft.fit(dates(60.0 * minutes * np.arange(1000))).cycle is None


@pytest.mark.parametrize(("law", "scv"), [("poisson", 1), ("erlang", 0.25), ("bursty", 24.5)])
@pytest.mark.parametrize("profile", [WAVE, OFFICE], ids=["wave", "office"])
def test_the_profile_and_the_law_behind_a_log_are_recovered(profile, law, scv):
    minutes = 1440 // len(profile) if law == "bursty" else None
    fit = queuecraft.fit(dates(log(profile, 20, 4000, law)), time_unit="min", step_minutes=minutes)
    assert (fit.cycle.name, fit.cycle.timeline) == ("day", Timeline(1440 / len(profile), len(profile), True))
    assert fit.cycle.profile == pytest.approx(profile, rel=0.1 * max(1, scv) ** 0.5)
    assert (fit.mean, fit.scv) == (pytest.approx(0.36, rel=0.04), pytest.approx(scv, rel=0.1))
    assert not fit.correlated
    assert not fit.warnings


def test_a_week_keeps_its_weekdays_wherever_the_log_begins():
    seconds = log(WEEK, 5, period=7 * DAY)
    cycle = queuecraft.fit(dates(seconds[seconds > 2.6 * DAY]), time_unit="h").cycle
    assert cycle.timeline == Timeline(1, 168, True, start="Mon 00:00")
    assert np.abs(cycle.profile - WEEK).mean() < 0.07


def test_a_clock_of_whole_minutes_and_a_holiday_leave_poisson_arrivals(tmp_path):
    seconds = log(OFFICE, 9)
    fit = queuecraft.fit(written(tmp_path / "log.csv", seconds[seconds // DAY != 3], "m"), time_unit="min")
    assert (fit.distribution.type, fit.mean) == ("exponential", pytest.approx(1.44, rel=0.03))
    assert "Left out 1 day" in " ".join(fit.notes)


def test_the_profile_keeps_to_the_local_clock(tmp_path):
    seconds = log(OFFICE, 6)
    since_1970 = (dates(seconds) - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    for data, zone, opens in [
        (written(tmp_path / "a.csv", seconds, suffix="+05:00"), None, 17),
        (written(tmp_path / "b.csv", seconds), "Asia/Tokyo", 17),
        (written(tmp_path / "c.csv", seconds, suffix="Z"), "Europe/Berlin", 19),
        (since_1970, "Europe/Berlin", 19),
        (since_1970, None, 17),
    ]:
        assert np.flatnonzero(queuecraft.fit(data, time_zone=zone, step_minutes=30).cycle.profile)[0] == opens


def test_one_day_has_a_profile_only_on_request_and_any_log_can_do_without():
    one_day = dates(log(OFFICE, 1, 5000))
    assert queuecraft.fit(one_day).cycle is None
    asked = queuecraft.fit(one_day, cycle="day", step_minutes=30)
    assert asked.cycle.profile == pytest.approx(OFFICE, abs=0.5)
    assert "cannot be told from chance" in " ".join(asked.warnings)
    assert queuecraft.fit(dates(log(WAVE, 5)), cycle="none").correlated
    with pytest.raises(InputError, match="durations, not timestamps"):
        queuecraft.fit([3, 1, 2, 5, 1], cycle="day")
    with pytest.raises(InputError, match="divide a day"):
        queuecraft.fit(one_day, step_minutes=7)


def test_dates_without_times_have_no_daily_peak_at_midnight(tmp_path):
    assert queuecraft.fit(written(tmp_path / "log.csv", log([1], 30, 20), "D")).cycle is None


def test_a_fit_is_applied_in_the_models_unit_and_on_a_timeline_that_others_follow():
    fit = queuecraft.fit(dates(log(OFFICE, 20)))
    network = replace(queuecraft.example("web-server-disk"), time_unit="min")
    applied = fit.applied_to(network, "Clients")
    assert applied.timeline == Timeline(30, 48, True)
    assert applied.node("Clients").arrivals.mean == pytest.approx(1.44, rel=0.03)
    assert not validate(applied)
    staffed = set_timeline(network, Timeline(60, 3, start="08:00")).with_node("Disk", shifts=(1, 2, 3))
    applied = fit.applied_to(staffed, "Clients")
    assert applied.timeline == staffed.timeline
    assert applied.node("Clients").profile == pytest.approx(OFFICE[16:22].reshape(3, 2).mean(axis=1), rel=0.1)
    with pytest.raises(InputError, match="names no weekday"):
        queuecraft.fit(dates(log(WEEK, 3, period=7 * DAY))).applied_to(staffed, "Clients")
    assert len(plots.fitted(fit).axes) == 3


def test_the_command_prints_the_profile_and_saves_a_model(tmp_path, capsys):
    data, saved = written(tmp_path / "log.csv", log(WAVE, 10)), tmp_path / "day.qnet"
    assert not main(["fit", str(data), "--json", "--model", "web-server-disk", "--apply", str(saved)])
    cycle = json.loads(capsys.readouterr().out)["cycle"]
    assert cycle["profile"] == pytest.approx(WAVE, abs=0.2)
    assert list(queuecraft.load(saved).node("Clients").profile) == cycle["profile"]


def test_bursts_beside_a_cycle_are_kept_and_the_profiles_noise_is_not_taken_for_them():
    assert not queuecraft.fit(dates(log(WAVE, 10, 300, "bursty")), cycle="day").correlated
    switching = queuecraft.fit(dates(log(WAVE, 20, 300, "switching")))
    assert (switching.cycle.name, switching.correlated) == ("day", True)
    assert switching.distribution in (switching.law("map"), switching.law("replay"))
