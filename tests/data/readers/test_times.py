import re

import numpy as np
import pandas as pd
import pytest

from tests.data.examples import from_frame
from tibench import InputError
from tibench.data.readers.times import parse_times


@pytest.mark.parametrize(
    "expected",
    [
        {"2": 2, "2.0": 2, "10": 10, "1e2": 100, "-1": -1, ".5": 0.5},
        {"E7.25": 7.25, "e10.5": 10.5, "E7,5": 7.5, "E8.0-E8.5": 8},
        {"Day 10": 10, "day_2": 2, "D3": 3, "4 days": 4, "Day -1": -1, "0": 0},
        {"day-2": 2, "day-10": 10},
        {"24hpf": 24, "120 HPF": 120},
        {"210-270": 210, "270 – 330": 270, "330 to 390": 330, "> 650": 650, "< 100": 0, "100-130": 100},
        {"300_minutes": 300, "400 min": 400},
        {"(0, 2]": 0, "(2, 4]": 2},
    ],
)
def test_labels_read_as_their_number(expected):
    assert parse_times(expected, "here") == expected


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["24hpf", "3dpf"], '"24hpf" and "3dpf" are in different units'),
        (["E18.5", "P0"], '"E18.5" and "P0" are in different units'),
        (["12", "Day 2"], '"12" and "Day 2" are in different units'),
        (["E7.0", "adult"], '"adult" is not one number'),
        (["day2_rep1"], '"day2_rep1" is not one number'),
        (["2024-01-02"], '"2024-01-02" is not one number'),
        (["1,440 min"], '"1,440 min" is not one number'),
        (["inf"], '"inf" is not one number'),
        (["D-1", "D1"], '"D-1" and "D1" both read as 1'),
    ],
)
def test_a_doubtful_label_is_named(labels, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parse_times(labels, "here")


def test_categories_sort_by_value_and_unused_ones_are_ignored():
    days = ["Day 2", "Day 2", "Day 9", "Day 10", "Day 10", "Day 11", "Day 11"]
    task = from_frame({"day": pd.Categorical(days, ["adult", *sorted(set(days))])}, train_pairs=[(2, 11)])
    assert task.held_out == (9, 10)


@pytest.mark.parametrize(
    "store", [np.float32, lambda days: np.float32(days).astype(float), lambda days: np.array(days) + 1e-15]
)
def test_binary_noise_does_not_move_a_time(store):
    days = [7.1, 7.1, 7.2, 7.2, 7.2, 7.3, 7.3]
    assert from_frame({"day": store(days)}, train_pairs=[(7.1, 7.3)], held_out=[7.2]).time.tolist() == days


def test_the_task_can_give_a_label_its_number():
    days = ["48hpf", "48hpf", "3dpf", "3dpf", "3dpf", "Adult", "Adult"]
    task = from_frame({"day": days}, times={"3dpf": 72, "adult": 2000}, train_pairs=[(48, 2000)])
    assert task.time.tolist() == [48, 48, 72, 72, 72, 2000, 2000]
