"""Charts, whose labels may be users' text."""

from mccli.evaluation import charts


def test_a_control_character_in_a_label_is_spelled_out():
    drawn = charts.svg("chart", lambda axes: axes.set_xlabel("books\x1b[2J"))
    assert "books\\x1b[2J" in drawn and "\x1b" not in drawn
