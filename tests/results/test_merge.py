from dataclasses import replace

import pytest

from tests.report.boards import board, hostile_board, record
from tibench import InputError
from tibench.results.merge import MergedBoards
from tibench.results.rows import dump_boards, load_boards


@pytest.fixture
def merge(tmp_path):
    def merged(*boards):
        paths = [tmp_path / f"{number}.jsonl" for number in range(len(boards))]
        for path, one in zip(paths, boards, strict=True):
            path.write_text(dump_boards([one]))
        forwards = MergedBoards.merged(paths).boards
        assert MergedBoards.merged(paths[::-1]).boards == forwards
        return forwards

    return merged


def test_rows_lose_nothing(tmp_path):
    full = record("m", [1 / 3, 2.0], params={"a": [1, None], "b": 0.1, "c": True}, fixed=("a",), validation={"w1": 0.7})
    full = replace(full, scores=tuple(replace(score, samples=5) for score in full.scores), converged=False)
    boards = [hostile_board(), board(full, lineage=None, warnings=("tiny",)), board(task="empty")]
    (tmp_path / "rows.jsonl").write_text(dump_boards(boards))
    assert load_boards(tmp_path / "rows.jsonl") == boards


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: "", "not an intact rows file"),
        (lambda text: "[1, 2]", "not an intact rows file"),
        (lambda text: text[:-20], "not an intact rows file"),
        (lambda text: text.replace('"ok"', '"fine"'), "not an intact rows file"),
        (lambda text: text[: text.rindex("{")], "damaged"),
        (lambda text: text.replace('"tibench_rows":', '"tibench_rows":9'), "Upgrade tibench"),
    ],
)
def test_a_damaged_or_newer_rows_file_is_refused(tmp_path, damage, message):
    (tmp_path / "rows.jsonl").write_text(damage(dump_boards([board(record("m", 1.0))])))
    with pytest.raises(InputError, match=message):
        load_boards(tmp_path / "rows.jsonl")


def test_methods_join_one_board_and_other_settings_stay_apart(merge):
    a, b, other = record("a", 1.0), record("b", 2.0), board(record("a", 3.0), validation="per-time")
    assert merge(board(a), board(b), other) == [other, board(a, b)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data_digest": "other"}, "different data"),
        ({"data_digest": "other", "preset": "paper"}, "different data"),
        ({"split_digest": "other", "prior": "reversed"}, "different validation and test splits"),
        ({"train_pairs": ((0.0, 4.0),)}, "different train pairs"),
    ],
)
def test_different_data_or_splits_under_one_name_are_refused(merge, change, message):
    with pytest.raises(InputError, match=f'0.jsonl and .*1.jsonl hold {message}.* "toy"'):
        merge(board(record("a", 1.0)), board(record("b", 1.0), **change))


def test_the_fullest_record_of_a_method_is_kept_whole(merge):
    short, long = record("m", [1.0, 2.0]), record("m", [1.0, 2.0, 3.0])
    unfinished = record("m", [7.0] * 5, status="incomplete")
    assert merge(board(short), board(long), board(unfinished)) == [board(long)]


@pytest.mark.parametrize("other", [record("m", [1.0, 2.5]), record("m", [1.0, 2.0], params={"lam": 1})])
def test_different_results_of_one_method_are_never_averaged(merge, other):
    with pytest.raises(InputError, match="different results for m"):
        merge(board(record("m", [1.0, 2.0])), board(other))


def test_a_control_from_another_machine_does_not_block_a_merge(merge):
    kept = record("control_x", [1.0, 1.0])
    assert merge(board(kept), board(record("control_x", [1.01]))) == [board(kept)]
