"""What every digitizer promises: files of each format, the simulator, and the oscilloscopes."""

from contextlib import ExitStack

import numpy as np
import pytest
from formats.writers import FORMATS, random_shot
from formats.yard import simulator
from instruments.emulator import MODELS

import hw
from pdloc.errors import InputError

KINDS = {**FORMATS, "simulator": None, **{model.__name__: model for model in MODELS}}


@pytest.fixture(params=KINDS.values(), ids=KINDS)
def fresh(request, tmp_path):
    """Makes digitizers that all deliver the same samples."""
    kind = request.param
    with ExitStack() as stack:

        def make():
            if kind is None:
                return simulator(5, 256)
            if kind in MODELS:
                emulator = stack.enter_context(kind(simulator(5, 256)))
                scope = stack.enter_context(hw.connect(emulator.resource, batch=3))
                scope.configure(hw.Acquisition(events=5))
                return scope
            if not any(tmp_path.iterdir()):
                kind.save(tmp_path, random_shot(5))
            return hw.open(tmp_path)

        yield make


def gather(scope, max_samples):
    """Put the blocks together, holding each to the contract."""
    info = scope.describe()
    volts = np.full((info.events, len(info.channels), info.samples), np.nan)
    t0_s = np.full(volts.shape[:2], np.nan)
    record = sample = 0
    for block in scope.blocks(max_samples):
        events, channels, length = block.waveforms.shape
        assert 0 < block.waveforms.size <= max_samples
        assert block.waveforms.dtype.isnative
        assert (block.first_record, block.first_sample) == (record, sample)
        assert sample + length + block.samples_after == info.samples
        assert events == 1 or length == info.samples
        assert block.sample_rate_hz == info.sample_rate_hz
        assert block.gain_v.shape == block.offset_v.shape == (channels,) == (len(info.channels),)
        assert block.t0_s.shape == (events, channels)
        assert block.timestamps_s is None or block.timestamps_s.shape == (events,)
        rows = slice(record, record + events)
        assert sample == 0 or np.array_equal(t0_s[rows], block.t0_s)
        volts[rows, :, sample : sample + length], t0_s[rows] = block.volts(), block.t0_s
        record, sample = (record, sample + length) if block.samples_after else (record + events, 0)
    assert (record, sample) == (info.events, 0)
    assert np.isfinite(volts).all()
    return volts, t0_s


def test_digitizer_keeps_the_contract(fresh):
    with fresh() as scope:
        assert isinstance(scope, hw.Digitizer)
        info = scope.describe()
        scope.arm()
        volts, t0_s = gather(scope, 1 << 20)
        assert not scope.failures
    scope.close()

    record = len(info.channels) * info.samples
    for max_samples in (2 * record + 1, record // 3):
        np.testing.assert_equal(gather(fresh(), max_samples), (volts, t0_s))

    scope = fresh()
    for impossible in ({"channels": ("CH9",)}, {"events": 0}, {"sample_rate_hz": 1.0}):
        with pytest.raises(InputError):
            scope.configure(hw.Acquisition(**impossible))
    scope.configure(hw.Acquisition(channels=(info.channels[2], "channel 1"), events=1))
    assert scope.describe().channels == (info.channels[2], info.channels[0])
    chosen_volts, chosen_t0_s = gather(scope, 1 << 20)
    np.testing.assert_equal(chosen_volts, volts[:1, [2, 0]])
    np.testing.assert_allclose(chosen_t0_s, t0_s[:1, [2, 0]], rtol=1e-12)
