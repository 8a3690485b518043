"""The expected values are those of OpenJDK 17's `java.util.Random`."""

from channel_broker.microseconds.java_random import JavaRandom


def test_each_kind_of_draw_follows_java_after_skipped_draws_too():
    random = JavaRandom(-7)
    assert (random.next_double(), random.next_int(1024)) == (0.2691218093260761, 689)
    random.skipped += 1000
    assert random.next_double() == 0.0572291086561435
    large = [random.next_int(1_500_000_000) for _ in range(4)]
    assert large == [1220293993, 554586187, 904836138, 1118364722]
