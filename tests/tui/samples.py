"""Made-up results, for testing how results are shown."""

from dataclasses import replace

from identification.fit import Fit, Identifiability, Mode, Solution, Step, Value

FLOORS = ("first", "second", "roof")


def mode(frequency_hz, damping_ratio, shape=(0.35, 0.72, 1.0)):
    return Mode(
        frequency_hz,
        4.1e-5 * frequency_hz,
        damping_ratio,
        0.0072 * damping_ratio,
        shape=dict(zip(FLOORS, shape, strict=True)),
        shape_std=dict.fromkeys(FLOORS, 0.0012),
        outline=tuple(enumerate((0.0, *shape))),
    )


def frame_fit(**changes):
    modes = (
        mode(2.541234, 0.0033123),
        mode(6.512345, 0.0089123, (1.0, 0.83, -0.95)),
        mode(10.12345, 0.0123456, (1.0, -0.91, 0.29)),
    )
    fit = Fit(
        source="run.zarr",
        release_s=1.204,
        window_s=(1.35, 9.8),
        r_squared=0.99812,
        modes=modes,
        free_modes=modes,
        parameters={
            "m1": Value(1.0, None, "kg", held=True),
            "k1": Value(1500.234, 0.312, "N/m"),
            "c1": Value(0.60123, 0.0045, "N s/m"),
        },
        identifiability=Identifiability("unique", (Solution(1.0, {"k1": 1500.234}),)),
        warnings=(),
        model="shear",
        channels=dict.fromkeys(FLOORS, "m/s²"),
        stop_reason="the step became negligible",
        iterations=(Step(0.5, -1.0, 1), Step(0.002, -1e-9, 1)),
    )
    return replace(fit, **changes)
