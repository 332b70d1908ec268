"""The quick way through the arguments gives what argparse gives, or leaves them to it."""

import random

import pytest

from archiver.cli import parser
from archiver.cli.arguments.fast_path import FastParser

WORDS = ["a", "b.hz", "-", "3", "11", "64K", "", "--", "-9", "-qf", "-T2", "-l=1", "-19", "-q-"]


def parsed_fast(name, words):
    fast = FastParser()
    parser._add_arguments(fast, parser._load(name))
    return fast.parse(words)


@pytest.mark.parametrize("name", parser.COMMANDS)
def test_random_command_lines_mean_the_same_to_both_parsers(name):
    command, rng, agreed = parser._load(name), random.Random(name), 0
    whole = parser.whole_parser()._subparsers._group_actions[0].choices[name]
    flags = [flag for flag in whole._option_string_actions if flag not in ("-h", "--help")]
    for _ in range(400):
        words = rng.choices(["a", "bash", "b.hz"], k=rng.randint(0, 3))
        for _ in range(rng.randint(0, 3)):
            flag, value = rng.choice(flags), rng.choice(WORDS)
            more = rng.choice([[flag], [flag], [flag, value], [f"{flag}={value}"], [flag + value]])
            words[(at := rng.randint(0, len(words))) : at] = more
        if args := parsed_fast(name, words):
            assert vars(args) == vars(parser._parse_in_full(name, command, words)), words
            agreed += 1
    assert agreed >= 10


@pytest.mark.parametrize("line", ["-qf -T2 -9 src a.hz", "--level=1 -x *.log src -", "-l 3 src"])
def test_ordinary_lines_take_the_fast_path(line):
    assert parsed_fast("pack", line.split())
