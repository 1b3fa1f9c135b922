import io
from dataclasses import replace

from rich.console import Console

from identification.fit import Identifiability, Posterior, Solution, Value
from identification.report.listings import Truth
from tests.tui.samples import frame_fit, mode
from tui.results import fit_view


def printed(fit, *truth):
    console = Console(file=io.StringIO(), width=80)
    console.print(fit_view(fit, *truth), soft_wrap=True)
    return console.file.getvalue()


def rows(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_the_window_modes_and_parameters_are_rounded_with_damping_in_per_cent():
    lines = rows(printed(frame_fit()))
    assert lines[0] == "run.zarr: release at 1.204 s, window 1.35 to 9.8 s"
    assert "1 2.54123 ± 0.00010 0.3312 ± 0.0024" in lines
    assert {"k1 1500.23 ± 0.31 N/m", "m1 1 kg held"} <= set(lines)
    assert "does not show that the model is right" in " ".join(lines)


def test_converging_and_fitting_well_are_separate_facts():
    text = " ".join(rows(printed(replace(frame_fit(fits_well=False), unexplained=0.2))))
    assert "Fit fits poorly" in text
    assert "Search converged" in text
    text = " ".join(rows(printed(frame_fit(converged=False))))
    assert "Fit fits well" in text
    assert "Search did not converge" in text


def test_a_fit_that_leaves_little_but_misses_a_mode_says_that_and_rounds_its_errors():
    text = " ".join(rows(printed(replace(frame_fit(fits_well=False), unexplained=1e-4))))
    assert "misses a measured mode" in text
    assert "fits poorly" not in text
    assert "k1 1500.2 ± 0.3 N/m" in text


def test_a_free_mode_that_the_model_lacks_has_a_row_of_its_own():
    fit = frame_fit()
    lines = rows(printed(replace(fit, free_modes=(fit.modes[2], mode(50.0, 0.001)))))
    assert "1 2.54123 ± 0.00010 0.3312 ± 0.0024" in lines
    assert any(line.startswith("- 50.0000 ±") for line in lines)


def test_true_values_have_the_digits_of_their_estimates():
    lines = rows(printed(frame_fit(), Truth((mode(2.5, 0.003),), {"k1": 1500, "m1": 1})))
    assert "1 2.54123 ± 0.00010 2.50000 0.3312 ± 0.0024 0.3000" in lines
    assert "k1 1500.23 ± 0.31 1500.00 N/m" in lines


def test_twins_and_what_the_data_do_not_fix_are_spelled_out():
    twins = (Solution(0.4, {"k1": 2.0}), Solution(0.6, {"k1": 1.0}))
    fit = frame_fit(
        parameters={"k1": Value(1.0, None)},
        identifiability=Identifiability("several", twins, ("Add a sensor.",)),
        posterior=Posterior({}, (), {"k1": (0.9, 2.1)}, 0, False, 1200),
    )
    lines = rows(printed(fit))
    assert {"weight 0.60 0.40", "Verdict several: 2 solutions", "Add a sensor."} <= set(lines)
    assert "k1 1 ± ? 0.90 to 2.10 undetermined" in lines
    assert any("stopped early" in line for line in lines)


def test_twenty_modes_and_long_warnings_keep_to_80_columns_and_lose_nothing():
    modes = tuple(mode(2.54 * n, 0.01) for n in range(1, 21))
    text = printed(frame_fit(modes=modes, free_modes=modes, warnings=("word " * 60,)))
    assert max(map(len, text.splitlines())) <= 80
    assert "Mode 20" in text
    assert text.count("word") == 60


def test_names_are_neither_markup_nor_terminal_commands():
    name = "[bold]:bell:\x1b[2J\n"
    fit = frame_fit(source=name, notes=(name,), parameters={name: Value(1, 1)}, channels={name: ""})
    text = printed(fit)
    assert text.count(r"[bold]:bell:\x1b[2J\n") == 4
    assert "\x1b" not in text
