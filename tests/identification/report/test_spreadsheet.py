import csv
import io

from identification.fit import Posterior, Value
from identification.report.spreadsheet import fits_csv, samples_csv
from tests.tui.samples import frame_fit


def read(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


def test_fits_of_different_sizes_and_failures_share_one_table_at_full_precision():
    full = frame_fit()
    small = frame_fit(modes=full.modes[:1], parameters={"error": Value(-1 / 3, None)})
    first, second, failed = read(fits_csv([small, full], {"bad.csv": 'It is "empty",\nsadly.'}))
    assert (float(first["error_value"]), first["error_std"], first["error"]) == (-1 / 3, "", "")
    assert first["mode3_frequency_hz"] == ""
    assert float(second["mode3_frequency_hz"]) == full.modes[2].frequency_hz
    assert (failed["source"], failed["error"]) == ("bad.csv", 'It is "empty",\nsadly.')


def test_no_name_becomes_a_formula():
    (row,) = read(fits_csv([frame_fit(source="=1+1", parameters={"@k": Value(1, 1, "\t-x")})]))
    assert (row["source"], row["'@k_unit"]) == ("'=1+1", "'\t-x")


def test_samples_carry_their_weights():
    posterior = Posterior({"k1": (1.0, 2.0), "k2": (1.0, 0.5)}, (0.25, 0.75), {}, 0, True, 9)
    rows = read(samples_csv([frame_fit(), frame_fit(posterior=posterior)]))
    assert [(r["weight"], r["k1"], r["k2"]) for r in rows] == [
        ("0.25", "1.0", "1.0"),
        ("0.75", "2.0", "0.5"),
    ]
