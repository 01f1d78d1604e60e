"""Recording over loopback, by raw socket and by VXI-11, from emulated oscilloscopes that behave and misbehave."""

import gc
import itertools
import shutil
import signal
import socket
import subprocess
import sys
import time
from datetime import datetime
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import pyvisa
from formats.writers import read_all
from formats.yard import simulator
from instruments.emulator import HOLE, MODELS, Dpo7000, Infiniium, SeriesMso
from support import error_of, run_json

import hw
from hw.formats.native_writer import CaptureWriter
from hw.instruments.batch_clock import BatchClock
from pdloc.errors import InputError, InstrumentError, PdlocWarning

every_model = pytest.mark.parametrize("model", MODELS)
every_route = pytest.mark.parametrize("route", ["socket", "vxi11"])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


def record(emulator, path, timeout_s=20, reply_timeout_s=20, events=7):
    with (
        emulator,
        hw.connect(emulator.resource, batch=3, timeout_s=timeout_s, reply_timeout_s=reply_timeout_s) as scope,
    ):
        scope.configure(hw.Acquisition(events=events))
        return hw.record(path, scope)


def assert_holds(path, emulator, events):
    volts, t0_s, _ = read_all(hw.open(path))
    np.testing.assert_allclose(volts, emulator.volts[:events], rtol=0, atol=1e-12)
    np.testing.assert_allclose(t0_s, emulator.t0_s[:events], rtol=0, atol=1e-18)


@every_model
@every_route
def test_records_every_sample_and_start_time(model, route, path):
    emulator = model(simulator(), route=route)
    emulator.t0_s += np.random.default_rng(1).uniform(0, 1e-11, emulator.t0_s.shape)
    assert b"\n" in emulator.codes.tobytes()
    assert record(emulator, path) == hw.open(path).describe()
    assert datetime.fromisoformat(hw.open(path).describe().started_at).year >= 2000
    assert_holds(path, emulator, 7)
    # Only Tektronix dates its triggers, and so relates one batch to the next exactly.
    times_s, exact = read_all(hw.open(path))[2], [0, 1, 3, 4] if model is Infiniium else slice(None)
    assert times_s[0] == 0
    assert (np.diff(times_s) > 0).all()
    np.testing.assert_allclose(
        np.diff(times_s)[exact], np.diff(emulator.triggers_s)[exact], rtol=0, atol=2e-12
    )
    assert emulator.settings["sweep"] in ("TRIGGERED", "NORMAL")


@pytest.mark.parametrize(
    ("model", "quirk"),
    [
        (Infiniium, "streaming"),
        (Dpo7000, "streaming"),
        (Infiniium, "no terminator"),
        (SeriesMso, "no terminator"),
        (Infiniium, "CR LF"),
        (Infiniium, "extra samples"),
        (Infiniium, "one origin"),
    ],
)
@every_route
def test_quirks_change_nothing(model, quirk, route, path):
    record(emulator := model(simulator(), quirk, route=route), path)
    assert_holds(path, emulator, 7)


def test_undated_batches_are_placed_by_the_computers_clock():
    clock = BatchClock()
    assert clock.place(armed_s=100, finished_s=105, span_s=2) == 0
    assert clock.place(armed_s=106, finished_s=120, span_s=3) == 14
    # The clock alone would put this batch inside the last.
    assert clock.place(armed_s=121, finished_s=122, span_s=4) == 18


def test_a_model_that_lists_no_origins_is_asked_once(path):
    emulator = Infiniium(simulator(), "one origin", route="vxi11", lacks=["WAVeform:SEGMented:XLISt?"])
    record(emulator, path)
    emulator.t0_s = emulator.t0_s[[0, 0, 0, 3, 3, 3, 6]]
    assert_holds(path, emulator, 7)
    assert sum("XLISt" in command for command in emulator.commands) == 1


@pytest.mark.parametrize(
    ("model", "wanted"),
    [
        (SeriesMso, {"sequences": "1", "resample": "1", "transfer": "VECTOR"}),
        (Dpo7000, {"kept": "FIRST", "sampling": "RT"}),
    ],
)
def test_an_earlier_users_settings_are_put_right(model, wanted):
    with model(simulator()) as emulator, hw.connect(emulator.resource):
        assert wanted.items() <= emulator.settings.items()


@pytest.mark.parametrize(
    ("model", "query", "route"),
    [
        (Infiniium, "WAVeform:SEGMented:TTAG?", "socket"),
        (Infiniium, "WAVeform:DATA?", "vxi11"),
        (Infiniium, "CHANnel#:DISPlay?", "vxi11"),
        (SeriesMso, "ACQuire:NUMFRAMESACQuired?", "vxi11"),
        (Dpo7000, "CURVe?", "socket"),
    ],
)
def test_an_unknown_query_gives_the_instruments_own_error(model, query, route, path):
    with pytest.raises(InstrumentError, match=r"did not answer .*Undefined header") as caught:
        record(model(simulator(), route=route, lacks=[query]), path, reply_timeout_s=1)
    assert query.replace("#", "1") in str(caught.value)
    assert "cable" not in str(caught.value)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("short", "511 of the 512 samples asked for"),
        ("broken off", "no whole answer to :WAVeform:DATA"),
        ("drop", "connection failed.*cable"),
    ],
)
@pytest.mark.parametrize("after_batches", [0, 1])
def test_a_short_record_is_an_error(fault, cause, after_batches, path):
    with pytest.raises(InstrumentError, match=cause):
        record(Infiniium(simulator(), fault, after_batches=after_batches, route="vxi11"), path, 20, 1)
    assert path.exists() == bool(after_batches)


def test_events_with_holes_are_replaced_by_others(path):
    emulator = Infiniium(simulator())
    emulator.codes[0, 1, 200] = emulator.codes[4, 3, -2:] = HOLE
    with pytest.warns(PdlocWarning, match="holes"):
        record(emulator, path, events=5)
    emulator.codes, emulator.t0_s = emulator.codes[[1, 2, 3, 5, 6]], emulator.t0_s[[1, 2, 3, 5, 6]]
    assert_holds(path, emulator, 5)
    assert read_all(hw.open(path))[2][0] == 0


def test_holes_beyond_the_samples_asked_for_are_cut_off(path):
    emulator = Infiniium(simulator(), "extra samples")
    emulator.codes[..., :2] = emulator.codes[..., -1] = HOLE
    record(emulator, path)
    emulator.codes, emulator.t0_s = emulator.codes[..., 2:-1], emulator.t0_s + 2 / emulator.rate_hz
    assert_holds(path, emulator, 7)


def test_holes_in_every_event_are_an_error(path):
    emulator = Infiniium(simulator())
    emulator.codes[:, 2, 300:] = HOLE
    with pytest.raises(InstrumentError, match=r"holes .* every event"):
        record(emulator, path)


@pytest.mark.parametrize("quirk", ["clamps count", "refuses count"])
def test_a_segment_count_out_of_range_is_lowered(quirk, path):
    record(emulator := Infiniium(simulator(), quirk, max_segments=1), path)
    assert_holds(path, emulator, 7)


def test_a_long_transfer_in_small_replies_does_not_use_up_the_timeout(path, monkeypatch):
    """PyVISA-py's clock is replaced by one on which each reply takes 2 ms."""
    clock = SimpleNamespace(time=itertools.count(0, 0.002).__next__)
    monkeypatch.setattr("pyvisa_py.tcpip.time", clock)
    emulator = Infiniium(simulator(1), route="vxi11")
    emulator.codes = np.tile(emulator.codes, 200)
    emulator.samples *= 200
    record(emulator, path, reply_timeout_s=5, events=1)
    assert_holds(path, emulator, 1)


def test_a_dropped_hislip_link_is_one_line(monkeypatch):
    def dropped(*arguments, **options):
        raise RuntimeError("Connection was dropped by server.")

    with Infiniium(simulator()) as emulator, hw.connect(emulator.resource) as scope:
        monkeypatch.setattr(pyvisa.resources.MessageBasedResource, "read_bytes", dropped)
        with pytest.raises(InstrumentError, match=r"connection failed.*dropped by server"):
            scope.arm()


@every_model
def test_batches_shrink_to_the_instruments_memory(model, path):
    record(emulator := model(simulator(), max_segments=2), path)
    assert emulator.batches == 4
    assert_holds(path, emulator, 7)


@pytest.mark.parametrize("model", [SeriesMso, Dpo7000])
def test_a_window_that_stays_short_is_refused_and_spares_the_older_file(model, path):
    path.write_text("yesterday")
    with pytest.raises(InstrumentError, match="sent 600 bytes for CURVe"):
        record(model(simulator(), "stuck window"), path)
    assert path.read_text() == "yesterday"
    assert list(path.parent.iterdir()) == [path]


@every_model
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("error", "Settings conflict"),
        ("no trigger", "3 triggers did not come within 0.5 s"),
        ("drop", "connection failed"),
        ("absurd length", "announced 999,999,999 bytes"),
        ("stopped early", "2 of 3"),
        ("rescaled", "vertical scale"),
    ],
)
def test_a_fault_is_named_and_earlier_batches_are_kept(model, fault, cause, path):
    emulator = model(simulator(), fault, after_batches=1)
    first_gain_v = emulator.gain_v
    with pytest.raises(InstrumentError, match=f"{cause}.*keeps the 3 events"):
        record(emulator, path, 0.5 if fault == "no trigger" else 20, 1 if fault == "drop" else 20)
    emulator.gain_v = first_gain_v
    assert_holds(path, emulator, 3)
    assert emulator.polls is None


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_an_ended_process_keeps_its_batches(name, path):
    script = (
        "import signal, sys, hw; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "with hw.connect(sys.argv[1], batch=3) as scope:\n"
        "    scope.configure(hw.Acquisition(events=7)); hw.record(sys.argv[2], scope)"
    )
    with (
        SeriesMso(simulator(), "no trigger", after_batches=2) as emulator,
        subprocess.Popen(
            [sys.executable, "-c", script, emulator.resource, path], stderr=subprocess.PIPE
        ) as process,
    ):
        while emulator.batches < 3 and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(getattr(signal, name))
        told = process.communicate()[1].decode()
    with h5py.File(path) as file:
        assert len(file["waveforms"]) == 6
    if name == "SIGINT":
        assert "keeps the 6 events" in told
        assert_holds(path, emulator, 6)
    else:
        with pytest.warns(PdlocWarning, match="did not finish"):
            assert_holds(path, emulator, 6)


def test_a_half_written_batch_is_dropped(path, monkeypatch):
    extend = CaptureWriter._extend

    def interrupted(writer, name, rows, column):
        if rows.start == 3 and name == "timestamps_s":
            raise KeyboardInterrupt
        extend(writer, name, rows, column)

    monkeypatch.setattr(CaptureWriter, "_extend", interrupted)
    with pytest.raises(KeyboardInterrupt), pytest.warns(PdlocWarning, match="keeps the 3 events"):
        record(emulator := Dpo7000(simulator()), path)
    assert_holds(path, emulator, 3)


@every_model
def test_users_text_never_reaches_the_instrument(model):
    with model(simulator()) as emulator, hw.connect(emulator.resource) as scope:
        for name in ("1;*RST", "CH1\n*RST", ""):
            with pytest.raises(InputError, match="cannot record the channels"):
                scope.configure(hw.Acquisition(channels=(name,)))
        with pytest.raises(InstrumentError, match="suffix out of range"):
            scope.configure(hw.Acquisition(channels=("CH7",)))
    assert not any("RST" in command for command in emulator.commands)


@pytest.mark.parametrize(
    "identity", ["KEYSIGHT TECHNOLOGIES,DSO-X 3034T,0,7", "TEKTRONIX,MSO2024B,0,1", "ACME,PSU,0,1"]
)
def test_another_instrument_is_only_asked_its_name(identity):
    emulator = Infiniium(simulator())
    emulator.IDENTITY = identity
    with emulator, pytest.raises(InstrumentError, match="not a Keysight Infiniium"):
        hw.connect(emulator.resource)
    assert emulator.commands == ["*IDN?"]


@pytest.mark.parametrize("resource", ["", "?*", "TCPIP::?*::INSTR", "my scope"])
def test_a_pattern_or_nickname_is_not_searched_for(resource):
    with pytest.raises(InputError, match="not a VISA resource"):
        hw.connect(resource)


def test_a_port_that_does_not_listen_is_one_line(path):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        resource = f"TCPIP::127.0.0.1::{ours.getsockname()[1]}::SOCKET"
        told = error_of("acquire", resource, "-o", path)
        assert "check the address" in told
        assert "4000 for Tektronix" in told
    assert not path.exists()


# PyVISA-py leaves the socket of a refused link to the garbage collector.
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_refused_vxi11_link_is_one_line(path):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        resource = f"TCPIP::127.0.0.1,{ours.getsockname()[1]}::INSTR"
        assert "check the address" in error_of("acquire", resource, "-o", path)
    gc.collect()


def test_without_pyvisa_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvisa", None)
    with pytest.raises(InputError, match=r"pdloc\[visa\]"):
        hw.connect("anything")


def test_the_command_records_the_chosen_channels(path):
    with Infiniium(simulator()) as emulator:
        settings = ("--events", 5, "--channels", "4,ch2", "--samples", 512, "--sample-rate", 1e10)
        written = run_json("acquire", emulator.resource, "-o", path, *settings)
    assert (written["events"], written["channels"]) == (5, ["CH4", "CH2"])
    assert (float(emulator.settings["rate"]), emulator.settings["points"]) == (1e10, "512")
    np.testing.assert_allclose(read_all(hw.open(path))[0], emulator.volts[:5, [3, 1]])


def test_a_full_disk_keeps_the_batches_before_it(path, monkeypatch):
    emulator, usage = Infiniium(simulator()), shutil.disk_usage(path.parent)
    monkeypatch.setattr(
        shutil, "disk_usage", lambda _: usage._replace(free=70_000) if emulator.batches > 1 else usage
    )
    with pytest.raises(InstrumentError, match=r"cannot be written.*keeps the 3 events"):
        record(emulator, path)
    assert_holds(path, emulator, 3)
