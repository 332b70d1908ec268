import pytest

from archiver.cli.stats.verdict import verdict
from archiver.stats.results import Method, Stats


@pytest.mark.parametrize(
    ("input_bytes", "ours", "sentence"),
    [
        (
            10**7,
            (950, 0.5, 0.4),
            "hz -6 is 5.0% smaller than zstd -9 here; "
            "it packs 2.0 times as fast and unpacks 2.5 times as fast.",
        ),
        (
            10**7,
            (1250, 0.5, 1.05),
            "zstd -9 is 20.0% smaller than hz -6 here; "
            "it packs 2.0 times slower and unpacks about as fast.",
        ),
        (
            10**4,
            (1000, 1, 1),
            "hz -6 is the same size as zstd -9 here; the input is too small to time.",
        ),
    ],
)
def test_the_verdict_names_the_smaller_side_and_its_speeds(input_bytes, ours, sentence):
    methods = [Method("hz", 6, *ours), Method("zstd", 3, 1, 1, 1), Method("zstd", 9, 1000, 1, 1)]
    assert verdict(Stats(input_bytes, 1, 8.0, 6, 9, 2, "1.5.7", methods, [], [], {})) == sentence


@pytest.mark.parametrize(("size", "rival"), [(999, "zstd -3 --long"), (1000, "zstd -3")])
def test_the_verdict_takes_long_distance_matching_where_that_is_smaller(size, rival):
    sizes = {"hz": 500, "zstd": 1000, "zstd-long": size}
    methods = [Method(name, 3, each, 1, 1) for name, each in sizes.items()]
    assert f"than {rival} here" in verdict(Stats(1, 1, 8.0, 3, 3, 2, "1.5.7", methods, [], [], {}))
