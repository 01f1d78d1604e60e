"""Oscilloscopes' text exports, as instruments round them and as people save them again."""

import numpy as np
import pytest
from formats import writers
from formats.writers import random_shot, read_all
from hypothesis import example, given
from hypothesis import strategies as st

import hw
from pdloc.errors import InputError, PdlocWarning

ROWS = [f"{index - 20}.0E-09,{index / 8:.3f},{-index / 4:.3f}" for index in range(60)]
CLEAN = "\n".join(["TIME,CH1,CH3", *ROWS]) + "\n"


def opened(folder, text, encoding="utf-8", **options):
    (folder / "run.csv").write_bytes(text.encode(encoding))
    return hw.open(folder / "run.csv", **options)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (CLEAN.replace(",", ";").replace(".", ","), "utf-8"),
        (CLEAN.replace(",", "   "), "utf-8"),
        ("\n".join('"' + row.replace(",", '","').replace(".", ",") + '"' for row in CLEAN.split()), "utf-8"),
        ("Bay 7, 132 kV\n2026\n\n" + CLEAN.replace("\n", ",,\n,,,\n"), "utf-8"),
        (CLEAN.replace("TIME,CH1,CH3", "# t [ns], ch1 (V), ch3/V").replace("E-09", ""), "utf-8"),
        (CLEAN.replace("TIME,CH1,CH3", "Czas,1,3\nsecond,Volt,Volt\n-21.0E-09,,"), "utf-8"),
        (CLEAN.replace("TIME,CH1,CH3", "Time(s),CH1V,CH3(V),t0 = -2e-08s, tInc = 1e-09s,"), "utf-8"),
        (
            "CH1V,CH3V,t0 =-2e-08, tInc = 1e-09,\n" + "".join(row.partition(",")[2] + ",,\n" for row in ROWS),
            "utf-8",
        ),
        (CLEAN.replace("TIME,CH1,CH3", '"X","CH1","CH3",\n"Second","Volt","Volt",'), "utf-8"),
        ("".join("{1},{2},{0}\n".format(*row.split(",")) for row in CLEAN.split()), "utf-8"),
        (CLEAN.replace("-", "−").rstrip(), "utf-8"),
    ],
)
def test_saved_again_reads_the_same(text, encoding, tmp_path):
    scope = opened(tmp_path, text, encoding)
    volts, t0_s, _ = read_all(scope)
    assert [name[-1] for name in scope.describe().channels] == ["1", "3"]
    assert scope.describe().sample_rate_hz == 1e9
    np.testing.assert_equal(volts[0], [np.arange(60) / 8, -np.arange(60) / 4])
    np.testing.assert_allclose(t0_s, -20e-9)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace(ROWS[30] + "\n", ""), r"even steps \(see row 31"),
        (CLEAN.replace(ROWS[30], "10.0E-09,3.7.50,1"), "line 32, column 2"),
        (CLEAN.replace(ROWS[30], "10.0E-09,3"), "line 32 has 2 of the 3"),
        (CLEAN.replace(ROWS[0], "-20.0E-09,3"), "line 2 has 2 of the 3"),
        (CLEAN.replace(ROWS[30], "pause"), "line 32 is text amid"),
        (CLEAN[:-3], "middle of a number"),
        ("Record Length,61\n" + CLEAN, "60 rows of numbers, but declares 61"),
        ("Point Format,ENV\n" + CLEAN, "peak-detect"),
        (CLEAN + "\n".join(ROWS[:50]) + "\n", "start anew"),
        (CLEAN.replace("TIME", "Time (min)"), "unknown unit 'min'"),
        (CLEAN.replace("TIME", "Frequency (MHz)"), "spectrum"),
        (CLEAN.replace("CH3", "CH1"), "two columns titled 'CH1'"),
        (CLEAN.replace("TIME,CH1,CH3", "CH1 (ns),CH2 (ns),CH3 (ns)"), "pdloc solve"),
        (CLEAN.replace(".", ","), "more cells than titles"),
    ],
)
def test_what_would_be_misread_is_refused(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        opened(tmp_path, text)


def test_peak_detect_and_digital_columns_are_skipped(tmp_path):
    text = "TIME,CH1,CH1 Peak Detect,D0,D1\n" + "".join(f"{row},1,0.5\n" for row in ROWS)
    with pytest.warns(PdlocWarning, match="'CH1 Peak Detect'.*'D0'"):
        assert opened(tmp_path, text).describe().channels == ("CH1", "D1")


def test_unnamed_columns_are_numbered_and_told(tmp_path):
    with pytest.warns(PdlocWarning, match="does not name its columns"):
        assert opened(tmp_path, "\n".join(ROWS)).describe().channels == ("CH1", "CH2")


def test_one_column_without_a_title_is_told(tmp_path):
    with pytest.warns(PdlocWarning, match="column 3 has no title; it is called 'CH2'"):
        opened(tmp_path, CLEAN.replace("CH3", ""))


def test_volts_alone_need_a_sample_rate(tmp_path):
    text = "north,south\n" + "".join(row.partition(",")[2] + "\n" for row in ROWS)
    with pytest.raises(InputError, match="pass --sample-rate"):
        opened(tmp_path, text)
    info = opened(tmp_path, text, sample_rate_hz=2e9).describe()
    assert (info.channels, info.samples, info.sample_rate_hz) == (("north", "south"), 60, 2e9)


def test_a_clipped_sample_is_the_highest_and_a_blank_one_unknown(tmp_path):
    volts = read_all(opened(tmp_path, CLEAN.replace(ROWS[9], "-11.0E-09,∞,")))[0]
    np.testing.assert_equal(volts[0, :, 9], [59 / 8, np.nan])


def test_each_channel_keeps_its_own_column_of_times(tmp_path):
    shot = random_shot(1)
    rows = zip(
        *(writers.table([], [shot.times_s[0, index], shot.volts[0, index]]).split() for index in range(3)),
        strict=True,
    )
    text = "Model,MSO56\nTIME,CH1,,TIME,CH2,,TIME,CH4\n" + "".join(",,".join(row) + "\n" for row in rows)
    volts, t0_s, _ = read_all(opened(tmp_path, text))
    np.testing.assert_allclose(volts, shot.volts)
    np.testing.assert_allclose(t0_s, shot.t0_s)


@given(
    rate_hz=st.sampled_from([2.5e9, 3.125e9, 6.25e9, 12.5e9, 16e9, 2.56e12]),
    start=st.floats(-4000, 4000),
    digits=st.integers(4, 9),
)
@example(rate_hz=12.5e9, start=0.40625, digits=4)
def test_rounded_times_still_give_the_rate_and_start(tmp_path_factory, rate_hz, start, digits):
    times_s = (start + np.arange(2000)) / rate_hz
    text = "Time,Ampl\n" + "".join(f"{time_s:.{digits - 1}e},0.5\n" for time_s in times_s)
    scope = opened(tmp_path_factory.getbasetemp(), text)
    assert scope.describe().sample_rate_hz == pytest.approx(rate_hz, rel=1e-4)
    assert read_all(scope)[1].item() * rate_hz == pytest.approx(start, abs=0.5 if digits < 6 else 0.02)


@pytest.mark.parametrize(
    "head",
    [
        "Time (ns),CH1 (mV),CH3 (mV)\nns,mV,mV",
        "Time,CH1 [mV],CH3\n[ns],[mV],[mV]",
        "t_ns,CH1 (mV),CH3 (mV)\nns,,",
        "Time,CH1,CH3,CH4\nns,mV,mV,mV",
    ],
)
@pytest.mark.filterwarnings("ignore:.*'CH4', which is empty")
def test_a_row_of_units_below_the_titles(head, tmp_path):
    scope = opened(tmp_path, head + "\n" + ",\n".join(ROWS).replace("E-09", "") + ",\n")
    assert (scope.describe().channels, scope.describe().sample_rate_hz) == (("CH1", "CH3"), 1e9)
    np.testing.assert_allclose(read_all(scope)[0][0, 0], np.arange(60) / 8000)


def test_too_many_cells_are_refused_before_they_are_read(tmp_path):
    with pytest.raises(InputError, match="over the limit of 70,000,000"):
        opened(tmp_path, ("0," * 999 + "0\n") * 3 + "0\n" * 80_000)


def test_units_that_contradict_the_titles_are_refused(tmp_path):
    with pytest.raises(InputError, match="'Time' has the unit 'ns' in its title and 's' below"):
        opened(tmp_path, CLEAN.replace("TIME,CH1,CH3", "Time (ns),CH1,CH3\ns,V,V"))


@pytest.mark.parametrize("row", range(4))
@pytest.mark.parametrize("column", range(3))
def test_a_bad_cell_in_the_first_rows_is_named(row, column, tmp_path):
    cells = ROWS[row].split(",")
    cells[column] = "n/a"
    with pytest.raises(InputError, match=f"line {row + 2}.*'n/a'"):
        opened(tmp_path, CLEAN.replace(ROWS[row], ",".join(cells)))


@pytest.mark.parametrize(
    "text",
    [
        "TIME,CH1,CH3,CH2 (V)\n" + "".join(f"{row},\n" for row in ROWS),
        "TIME,CH2,CH1,CH3\n" + "".join(row.replace(",", ",,", 1) + "\n" for row in ROWS),
        "TIME,CH1,CH3,CH2\n" + "".join(f"{row},NaN\n" for row in ROWS),
        "TIME,CH1,CH3,CH2\n" + "".join(f"{row},---\n" for row in ROWS),
    ],
)
def test_an_empty_channel_is_skipped(text, tmp_path):
    with pytest.warns(PdlocWarning, match="skipped 'CH2', which is empty"):
        assert opened(tmp_path, text).describe().channels == ("CH1", "CH3")


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("TIME,CH1,CH3,Delay (ns)\n" + "".join(f"{row},4.5\n" for row in ROWS), "column 4, 'Delay'"),
        (CLEAN.replace(ROWS[50], ROWS[50] + ",0.5"), "column 4, which has a number in line 52"),
        (CLEAN.replace(ROWS[50], ROWS[50] + ",0.5").replace(",", " "), "column 4, which has a number"),
    ],
)
def test_an_unused_column_of_numbers_is_named(text, told, tmp_path):
    with pytest.warns(PdlocWarning, match=told):
        assert opened(tmp_path, text).describe().channels == ("CH1", "CH3")


def test_channels_that_share_their_times_keep_their_own_zero_index(tmp_path):
    head = "Sample Interval,1e-9,,Sample Interval,1e-9\nZero Index,20,,Zero Index,21.25\n"
    np.testing.assert_allclose(read_all(opened(tmp_path, head + CLEAN))[1], [[-20e-9, -21.25e-9]])
    with pytest.raises(InputError, match="'CH3' has another sample interval"):
        opened(tmp_path, head.replace("1e-9\n", "2e-9\n") + CLEAN)


@pytest.mark.parametrize("timed", [True, False])
def test_yokogawa_with_or_without_times(timed, tmp_path):
    head = (
        '"Header Size"  ,9\n"BlockNumber"  ,1  ,1\n"TraceName"  ,"CH1  ","CH3  "\n"BlockSize"  ,60  ,60\n'
        '"VUnit"  ,"V  ","V  "\n"HResolution"  ,1.0E-09  ,1.0E-09\n"HOffset"  ,-2.0E-08  ,-2.0E-08\n'
        '"Date"  ,"2024/03/05","2024/03/05"\n"Time"  ,"14:02:11.5  ","14:02:11.5  "\n\n'
    )
    scope = opened(
        tmp_path, head + "".join(f"  {row if timed else row[row.index(',') :]},\n" for row in ROWS)
    )
    info, (volts, t0_s, _) = scope.describe(), read_all(scope)
    assert (info.channels, info.sample_rate_hz) == (("CH1", "CH3"), 1e9)
    assert info.started_at == "2024-03-05T14:02:11.500000"
    np.testing.assert_equal(volts[0], [np.arange(60) / 8, -np.arange(60) / 4])
    np.testing.assert_allclose(t0_s, -20e-9)
