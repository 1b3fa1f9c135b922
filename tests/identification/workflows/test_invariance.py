"""A quick sample of `benchmarks/invariance.py`, which alters every real record in every way."""

from tests.identification.altered_records import faults, real_records

ALTERATIONS = 8
SMALL = ("tip-mass-1", "wood-tower", "video-pendulum-wide", "sloshing-one-run")


def assert_nearly_all_right(found):
    wrong = {case: fault for case, fault in found.items() if fault}
    assert len(wrong) <= 0.05 * len(found), wrong


def test_the_releases_of_every_real_record_survive_an_alteration(public_data):
    found = {}
    for at, (name, (opened, counts)) in enumerate(real_records(public_data).items()):
        own = slice(at % ALTERATIONS, None, ALTERATIONS)
        found |= {(name, k): v for k, v in faults(opened(), counts, fit=False, which=own).items()}
    assert_nearly_all_right(found)


def test_the_main_mode_of_small_records_survives_every_alteration(public_data):
    records, found = real_records(public_data), {}
    for name in SMALL:
        opened, counts = records[name]
        found |= {(name, k): v for k, v in faults(opened(), counts, fit=True).items()}
    assert_nearly_all_right(found)
