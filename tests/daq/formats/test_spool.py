import numpy as np

from daq.formats import decoding, spool
from daq.formats import rows as row_reader
from tests.daq.formats.samples import notes, rows, spans


def test_any_stretch_reads_back_from_memory_and_from_disk(monkeypatch):
    monkeypatch.setattr(spool, "_MEMORY_BYTES", 2000)
    rng = np.random.default_rng(0)
    values, spooled = rng.normal(size=(3, 1000)), spool.Spool(3)
    for batch in np.split(values, np.sort(rng.integers(1000, size=40)), axis=1):
        spooled.append(batch)
        start, stop = rng.integers(len(spooled) + 1, size=2)
        for column, expected in zip(spooled.columns(), values, strict=True):
            np.testing.assert_array_equal(column[start:stop], expected[start:stop])
    assert len(spooled) == 1000


def test_a_file_of_many_blocks_with_a_gap_and_a_bad_cell(opened, monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 300_000)
    monkeypatch.setattr(row_reader, "ARROW_BYTES", 10_000)
    monkeypatch.setattr(row_reader, "_HALVED_BYTES", 20_000)
    counts = np.random.default_rng(1).integers(-9999, 9999, 120_000)
    cells = counts.astype(object)
    cells[110_000] = "?"
    record = opened("t (ms),x\r\n" + rows("{},{}\r", np.r_[0:70_000, 80_000:130_000], cells))
    assert spans(record) == [(0, 70_000, 0), (70_000, 110_000, 80), (110_000, 119_999, 120.001)]
    np.testing.assert_array_equal(record.read()[:, 0], np.delete(counts, 110_000))
    assert 'line 110002 has "?"' in notes(record)
