from tests.identification.snapped_frames import STARTS, errors, rms


def test_the_detector_does_as_well_as_knowing_the_snap():
    # Fits that include the snap are slow, and a few of them make the point.
    results = [errors(seed, STARTS if seed < 10 else STARTS[:2]) for seed in range(200)]
    assert max(abs(late_s) for late_s, _ in results) <= 0.005
    assert rms(results, "detector") <= 1.5 * rms(results, "snap's known end")
    assert rms(results[:10], "no skip") > 1.5 * rms(results[:10], "snap's known end")
