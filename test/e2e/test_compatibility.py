"""Holds this tree to the last release, through the samples that `scripts/record-release` took of it."""

import json
import time
import tomllib
from datetime import datetime

import pytest

from support import release
from support.release import EJECTED, SAMPLES

STATE = json.loads((SAMPLES / "state.json").read_text())
MINUTE = 60


def leaves(value, path=""):
    """By path. A list's length is a leaf too, so a later release may add keys but not elements."""
    if isinstance(value, list):
        value = {"length": len(value), **dict(enumerate(value))}
    if not isinstance(value, dict):
        return {path: value}
    return {leaf: end for key, item in value.items() for leaf, end in leaves(item, f"{path}/{key}").items()}


def assert_keeps(ours, released, ignoring=()):
    ours = leaves(ours)
    released = {path: value for path, value in leaves(released).items() if not path.endswith(ignoring)}
    assert {path: ours.get(path, "(missing)") for path in released} == released


def assert_ejection_has_its_hour(state):
    returns_at = datetime.fromisoformat(state["backends"][EJECTED]["returns_at"])
    assert returns_at.timestamp() - time.time() == pytest.approx(60 * MINUTE, abs=5 * MINUTE)


@pytest.mark.parametrize("config", sorted(SAMPLES.glob("configs/*.toml")), ids=lambda path: path.stem)
def test_a_released_config_has_the_same_values_and_hash(evenkeel, config):
    released = config.with_suffix(".printed").read_text()

    ours = release.read_config(evenkeel, config.read_text())

    assert_keeps(tomllib.loads(ours), tomllib.loads(released))
    assert ours.splitlines()[0] == released.splitlines()[0]


def test_released_api_fields_and_metric_series_exist(evenkeel):
    fields, series = release.survey_admin(evenkeel)

    lost = {
        route: set(released) - set(fields.get(route, ()))
        for route, released in json.loads((SAMPLES / "api_fields.json").read_text()).items()
    }
    lost["metrics"] = set((SAMPLES / "metrics.txt").read_text().splitlines()) - set(series)
    assert {where: names for where, names in lost.items() if names} == {}


def test_a_released_state_file_opens_whole(evenkeel):
    state = release.open_state_file(evenkeel, (SAMPLES / "state_file.sql").read_text())

    # The file holds neither probe history nor streaks, and only the API's source of the kill switch.
    stored = {**STATE, "history": {}, "kill_switch": {"active": True, "sources": ["api"]}}
    assert_keeps(state, stored, ignoring=("returns_at", "_in_a_row"))
    assert_ejection_has_its_hour(state)


def test_a_released_hand_over_opens_whole(evenkeel):
    handover = json.loads((SAMPLES / "handover.json").read_text())

    state, posted, passed_on = release.take_over(evenkeel, handover)

    assert_keeps(state, STATE, ignoring=("returns_at", "requests_failed_in_a_row"))
    assert_ejection_has_its_hour(state)
    assert_keeps(posted, STATE["events"][1])
    # The next hand-over shows what the API does not, such as ticket keys. Only its ages have moved on.
    ages = "_for_ms", "age_ms"
    assert_keeps(passed_on, handover, ignoring=("/fd", *ages))
    for path, age in leaves(handover).items():
        if path.endswith(ages):
            assert leaves(passed_on)[path] == pytest.approx(age, abs=5 * MINUTE * 1000), path
