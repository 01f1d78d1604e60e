"""Small captures in every format, written from the vendors' layouts without any of the readers' code."""

import struct
from dataclasses import dataclass, replace

import h5py
import numpy as np
import scipy.io


@dataclass(frozen=True)
class Shot:
    """One acquisition: `codes` is (events, channels, samples), and `t0_s` is (events, channels)."""

    codes: np.ndarray
    gain_v: np.ndarray
    offset_v: np.ndarray
    t0_s: np.ndarray
    triggers_s: np.ndarray
    interval_s: float = 1e-10
    numbers: tuple = (1, 2, 4)
    second: int = 5

    @property
    def volts(self):
        return self.codes * self.gain_v[:, None] + self.offset_v[:, None]

    @property
    def times_s(self):
        return self.t0_s[..., None] + np.arange(self.codes.shape[2]) * self.interval_s

    def first(self, events):
        return replace(
            self, codes=self.codes[:events], t0_s=self.t0_s[:events], triggers_s=self.triggers_s[:events]
        )

    def channels(self):
        return enumerate(self.numbers)


def random_shot(events=12, samples=40, seed=0, **changes):
    """Every channel has its own scale, and every trace its own start. Channel 3 is off."""
    rng = np.random.default_rng(seed)
    shot = Shot(
        codes=rng.integers(-120, 120, (events, 3, samples), np.int16),
        gain_v=np.array([1, 2, 4]) / 1024,
        offset_v=np.array([0.125, -0.25, 0]),
        t0_s=-2e-9 + rng.uniform(0, 1e-10, (events, 3)),
        triggers_s=np.append(0, np.cumsum(rng.uniform(1e-4, 1e-2, events - 1))),
    )
    return replace(shot, **changes)


def read_all(digitizer):
    """Volts, start times and trigger times of a whole capture."""
    blocks = list(digitizer.blocks(1 << 30))
    timed = blocks[0].timestamps_s is not None
    return (
        np.concatenate([block.volts() for block in blocks]),
        np.concatenate([block.t0_s for block in blocks]),
        np.concatenate([block.timestamps_s for block in blocks]) if timed else None,
    )


def native(folder, shot, name="run", **storage):
    with h5py.File(folder / f"{name}.h5", "w") as file:
        file.attrs.update(format="pdloc-capture", format_version=1, sample_rate_hz=1 / shot.interval_s)
        file.create_dataset("waveforms", data=shot.codes, **storage)
        file["channel_names"] = [f"CH{number}" for number in shot.numbers]
        file.update(gain_v=shot.gain_v, offset_v=shot.offset_v, t0_s=shot.t0_s, timestamps_s=shot.triggers_s)
    return folder / f"{name}.h5"


def _infiniium_scales(shot, index):
    events, _, samples = shot.codes.shape
    return {
        "XInc": shot.interval_s,
        "XOrg": shot.t0_s[0, index],
        "YInc": shot.gain_v[index],
        "YOrg": shot.offset_v[index],
        "NumPoints": samples,
        "NumSegments": events if events > 1 else 0,
    }


def keysight_h5(folder, shot, name="run", *, floats=False, split=False, inside=None):
    for index, number in shot.channels():
        with h5py.File(folder / (f"{name}_CH{number}.h5" if split else f"{name}.h5"), "a") as file:
            file.require_group("FileType").attrs["KeysightH5FileType"] = np.bytes_("Keysight Waveform")
            label = inside or f"Channel {number}"
            group = file.create_group(f"Waveforms/{label}")
            group.attrs.update(_infiniium_scales(shot, index), XUnits=np.bytes_("Second"), WaveformType=1)
            rows = shot.volts[:, index].astype("f4") if floats else shot.codes[:, index]
            segmented = len(rows) > 1
            for event, row in enumerate(rows):
                key = f"{label} Seg{event + 1}Data" if segmented else f"{label}Data"
                data = group.create_dataset(key, data=row, compression="gzip" if floats else None)
                data.attrs["SegmentedXOrg"] = shot.t0_s[event, index] * segmented
                data.attrs["SegmentedTimeTag"] = shot.triggers_s[event]


def keysight_h5_at_root(folder, shot, *, flat):
    with h5py.File(folder / "run.h5", "w") as file:
        for index, number in shot.channels():
            group = file.create_group(f"Channel {number}")
            group.attrs.update(_infiniium_scales(shot, index))
            group[f"Channel {number}Data"] = shot.codes[:, index].ravel() if flat else shot.codes[:, index]


def keysight_mat(folder, shot):
    with h5py.File(folder / "run.mat", "w", userblock_size=512) as file:
        file.create_group("#refs#")
        for index, number in shot.channels():
            group = file.create_group(f"Channel_{number}")
            group.attrs["MATLAB_class"] = np.bytes_("struct")
            group.update({key: [[float(value)]] for key, value in _infiniium_scales(shot, index).items()})
            group.update(Data=shot.codes[:, index], XData=np.zeros(2, "u8"))
            group["XUnits"] = np.array([[ord(letter)] for letter in "Second"], "u2")
    with (folder / "run.mat").open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")


def keysight_bin(folder, shot, *, cookie=b"AG10", kind=1):
    body, wide = b"", cookie.endswith(b"03")
    for event, volts in enumerate(shot.volts.astype("<f4")):
        for index, number in shot.channels():
            origin_s = shot.t0_s[event, index] * (-1 if cookie.startswith(b"RG") else 1)
            body += struct.pack(
                "<5if3d2i", 140, 1, 1, volts.shape[1], 1, 0, 0, shot.interval_s, origin_s, 2, 1
            )
            body += struct.pack("<56x16sdI", b"%d" % number, shot.triggers_s[event], event + 1)
            body += struct.pack(
                "<ihhq" if wide else "<ihhi", 16 if wide else 12, kind, 4, volts[index].nbytes
            )
            body += volts[index].tobytes()
    head = struct.pack("<4sqi" if wide else "<4sii", cookie, len(body) + 12, shot.t0_s.size)
    (folder / "run.bin").write_bytes(head + body)


def tektronix_wfm(folder, shot, name="run", *, version=3, order="<", dtype="i2", summary=0):
    events, _, samples = shot.codes.shape
    width, shift, late = int(dtype[1]), {1: -2, 2: 0, 3: 0}[version], {1: -18, 2: -16, 3: 0}[version]
    for index, number in shot.channels():
        head = bytearray(838 + late)
        head[:10] = (b"\x0f\x0f" if order == "<" else b"\xf0\xf0") + b":WFM#00%d" % version
        whole_s, fraction_s = np.divmod(0.99 + shot.triggers_s, 1)
        triggers = [
            struct.pack(
                order + "IddI",
                0,
                (start_s + 2e-9) / shot.interval_s,
                fraction,
                1_700_000_000 + shot.second + int(whole),
            )
            for start_s, fraction, whole in zip(shot.t0_s[:, index], fraction_s, whole_s, strict=True)
        ]
        curve = struct.pack(
            order + "10x5I", 0, *(width * (samples * a + b) for a, b in ((0, 16), (1, 16), (1, 32), (1, 32)))
        )
        for offset, layout, *values in (
            (15, "Bi", width, len(head) + 54 * (events - 1)),
            (72, "I2xI", events - 1, events > 1),
            (122, "I", 2),
            (154, "H", summary),
            (168 + shift, "dd", shot.gain_v[index], shot.offset_v[index]),
            (240 + shift, "i", {"i2": 0, "f4": 4, "i1": 7}[dtype]),
            ({1: 478, 2: 480, 3: 488}[version], "ddI2s", shot.interval_s, -2e-9, samples, b"s"),
            (784 + late, "24s30s", triggers[0], curve),
        ):
            struct.pack_into(order + layout, head, offset, *values)
        frames = np.pad(shot.codes[:, index], ((0, 0), (16, 16)), constant_values=127).astype(order + dtype)
        content = head + b"".join(triggers[1:]) + curve * (events - 1) + frames.tobytes() + bytes(8)
        (folder / f"{name}_ch{number}.wfm").write_bytes(content)


def isf_curve(shot, index, *, short=False, point_format="Y"):
    samples, gain_v = shot.codes.shape[2], shot.gain_v[index]
    settings = {
        ("BYT_NR", "BYT_N"): 2,
        ("BN_FMT", "BN_F"): "RI",
        ("BYT_OR", "BYT_O"): "LSB" if short else "MSB",
        ("WFID", "WFI"): f'"Ch{shot.numbers[index]}, DC coupling; {samples} points"',
        ("NR_PT", "NR_P"): samples,
        ("PT_FMT", "PT_F"): point_format,
        ("XINCR", "XIN"): shot.interval_s,
        ("XZERO", "XZE"): shot.t0_s[0, index] + 7 * shot.interval_s,
        ("PT_OFF", "PT_O"): 7,
        ("PT_ORDER", "PT_OR"): "LINEAR",
        ("YMULT", "YMU"): gain_v,
        ("YOFF", "YOF"): 2.5,
        ("YZERO", "YZE"): shot.offset_v[index] + 2.5 * gain_v,
    }
    text = ":WFMPRE:" + "".join(f"{keys[short]} {value};" for keys, value in settings.items())
    data = shot.codes[0, index].astype("<i2" if short else ">i2").tobytes()
    return f"{text}:{'CURV' if short else 'CURVE'} #7{len(data):07}".encode() + data


def tektronix_isf(folder, shot, *, short=False):
    for index, number in shot.channels():
        (folder / f"T0000CH{number}.ISF").write_bytes(isf_curve(shot, index, short=short))


def tektronix_h5(folder, shot):
    for index, number in shot.channels():
        with h5py.File(folder / f"tek_Ch{number}.h5", "w") as file:
            volts = shot.volts[:, index].astype("f4")
            file.update(Data=volts.squeeze(), Spacing=[shot.interval_s], StartTime=shot.t0_s[:, index])


def tektronix_mat(folder, shot, *, packed=True):
    for index, number in shot.channels():
        variables = {
            "model": "MSO64",
            "waveformSource": f"CH{number}",
            "time": shot.times_s[0, index][:, None],
            "data": shot.volts[0, index][:, None],
            "sampleInterval": shot.interval_s,
            "recordLength": shot.codes.shape[2],
            "zeroIndex": -shot.t0_s[0, index] / shot.interval_s,
        }
        scipy.io.savemat(folder / f"Tek000_ch{number}.mat", variables, do_compression=packed)


def lecroy_trc(folder, shot, name="00001", *, order="<", dtype="i2", kind=0):
    events = len(shot.codes)
    for index, number in shot.channels():
        data = shot.codes[:, index].astype(order + dtype)
        table = np.column_stack([shot.triggers_s, shot.t0_s[:, index]]).astype(order + "f8").tobytes() * (
            events > 1
        )
        head = bytearray(346)
        for offset, layout, *values in (
            (0, "16s16sHH", b"WAVEDESC", b"LECROY_2_3", dtype == "i2", order == "<"),
            (36, "ii4xi8xi", 346, 5, len(table), data.nbytes),
            (116, "i", data.size),
            (144, "i", events),
            (156, "ff", shot.gain_v[index], -shot.offset_v[index]),
            (176, "fd", shot.interval_s, shot.t0_s[0, index]),
            (296, "d4BH", shot.second + 0.25, 30, 14, 26, 3, 2026),
            (316, "H", kind),
            (344, "H", number - 1),
        ):
            struct.pack_into(order + layout, head, offset, *values)
        body = head + b"notes" + table + data.tobytes()
        (folder / f"C{number}--pulse--{name}.trc").write_bytes(b"#9%09d" % len(body) + body)


def lecrunch(folder, shot, *, version):
    events, _, samples = shot.codes.shape
    with h5py.File(folder / "run.h5", "w") as file:
        for index, number in shot.channels():
            columns = {
                "samples": shot.codes[:, index],
                "vert_scale": np.full(events, shot.gain_v[index]),
                "vert_offset": np.full(events, -shot.offset_v[index]),
                "horiz_scale": np.full(events, shot.interval_s),
            }
            if version == 2:
                columns["samples"] = np.pad(columns["samples"], ((0, 0), (0, 9)))
                columns.update(horiz_offset=-shot.t0_s[:, index], num_samples=np.full(events, samples))
            elif version == 3:
                columns.update(horiz_offset=np.full(events, shot.t0_s[0, index]))
                columns.update(trig_offset=shot.t0_s[:, index], trig_time=shot.triggers_s)
            else:
                columns = {"samples": shot.volts[:, index], "time": shot.times_s[:, index]}
            file.update({f"c{number}_{key}": value for key, value in columns.items()})


def rohde_schwarz(folder, shot, *, code=4, text=False):
    events, _, samples = shot.codes.shape

    def by_input(values, absent=0):
        return [dict(zip(shot.numbers, values, strict=True)).get(number, absent) for number in (1, 2, 3, 4)]

    levels = 253 if code == 0 else 64768
    scales_v = shot.gain_v * levels / 10
    settings = {
        "Resolution": shot.interval_s,
        "RecordLength": samples,
        "XStart": shot.t0_s[0, 0],
        "SignalHardwareRecordLength": samples + 7,
        "LeadingSettlingSamples": 3,
        "NofQuantisationLevels": levels,
        "NumberOfAcquisitions": events,
        "MultiChannelExport": "On" if text else "eRS_ONOFF_ON",
        "MultiChannelExportState": by_input(["ON"] * len(scales_v), "OFF"),
        "MultiChannelSource": by_input([f"Ch{number}Wfm1" for number in shot.numbers], "None"),
        "MultiChannelVerticalScale": by_input(scales_v),
        "MultiChannelVerticalPosition": [2] * 4,
        "MultiChannelVerticalOffset": by_input(shot.offset_v + 2 * scales_v),
    }
    rows = np.pad(shot.codes if code < 4 else shot.volts, ((0, 0), (0, 0), (3, 4))).transpose(0, 2, 1)
    rows = rows.reshape(-1, len(scales_v)).astype({0: "i1", 1: "<i2"}.get(code, "<f4"))
    if text:
        lists = {key: [4, *value] if isinstance(value, list) else [value] for key, value in settings.items()}
        (folder / "run.csv").write_text(
            "".join(f"{key}:{':'.join(map(str, value))}:\n" for key, value in lists.items())
        )
        np.savetxt(folder / "run.Wfm.csv", rows, delimiter=";")
        return
    properties = "".join(
        f'<Prop Name="{key}" '
        + (
            " ".join(f'I_{i}="{v}"' for i, v in enumerate(value))
            if isinstance(value, list)
            else f'Value="{value}"'
        )
        + "/>"
        for key, value in settings.items()
    )
    (folder / "run.bin").write_text(f'<?xml version="1.0"?><Database><Group>{properties}</Group></Database>')
    if code == 6:
        times_s = (shot.t0_s[:, :1] + np.arange(-3, samples + 4) * shot.interval_s).reshape(-1, 1)
        rows = np.hstack([times_s.astype("<f8").view("u1"), np.ascontiguousarray(rows).view("u1")])
    (folder / "run.Wfm.bin").write_bytes(struct.pack("<II", code, samples + 7) + rows.tobytes())


def table(head, columns, separator=",", end=""):
    rows = (separator.join(f"{value:.9E}" for value in row) + end for row in zip(*columns, strict=True))
    return "\n".join([*head, *rows]) + "\n"


def _file_a_channel(pattern, head_of):
    def write(folder, shot):
        for index, number in shot.channels():
            columns = shot.times_s[:, index].ravel(), shot.volts[:, index].ravel()
            (folder / pattern.format(number)).write_text(table(head_of(shot, index, number), columns))

    return write


def _all_in_one(head_of, *, separator=",", time_unit_s=1.0, volt_unit_v=1.0):
    def write(folder, shot):
        columns = [shot.times_s[0, 0] / time_unit_s, *shot.volts[0] / volt_unit_v]
        head = [separator.join(map(str, row)) for row in head_of(shot.numbers)]
        (folder / "run.csv").write_text(table(head, columns, separator), encoding="utf-8")

    return write


bare_csv = _file_a_channel("run_ch{}.csv", lambda *_: [])
infiniium_csv = _file_a_channel(
    "run_ch{}.csv",
    lambda shot, index, _: [
        f"Points:     {shot.codes.shape[2]}",
        f"XInc:       {shot.interval_s}",
        f"XOrg:       {shot.t0_s[0, index]}",
        "Time:       12:45:40.550",
        "Data: ",
    ],
)
mso6_csv = _file_a_channel(
    "Tek000_ch{}.csv",
    lambda shot, index, number: [
        "Model,MSO64",
        f"Sample Interval,{shot.interval_s}",
        f"Record Length,{shot.codes.shape[2]}",
        f"Zero Index,{-shot.t0_s[0, index] / shot.interval_s}",
        f"FastFrame Count,{len(shot.codes)}",
        "",
        f"TIME,CH{number}",
    ],
)
lecroy_csv = _file_a_channel(
    "C{}Trace00000.csv",
    lambda shot, *_: [
        "LECROYWS4054HD,18156,Waveform",
        f"Segments,{len(shot.codes)},SegmentSize,{shot.codes.shape[2]}",
        "Segment,TrigTime,TimeSinceSegment1",
        *(
            f"#{k},26-Mar-2026 14:34:{shot.second:02},{time_s}   "
            for k, time_s in enumerate(shot.triggers_s, 1)
        ),
        "Time,Ampl",
    ],
)
siglent_csv = _file_a_channel(
    "SDS_{}.csv",
    lambda shot, _, number: [
        f"Record Length,Analog:{shot.codes.shape[2]}",
        f"Sample Interval,CH{number}:{shot.interval_s}",
        "Horizontal Units,us",
        f"Source,CH{number}",
        "Second,Volt",
    ],
)
infiniivision_csv = _all_in_one(lambda numbers: [["x-axis", *numbers], ["second", *["Volt"] * len(numbers)]])
bench_csv = _all_in_one(lambda numbers: [["in s", *(f"C{number} in V" for number in numbers)]])
old_rigol_csv = _all_in_one(lambda numbers: [["", *(f"CH{number}" for number in numbers)]])
picoscope_txt = _all_in_one(
    lambda numbers: [
        ["Zeit", *(f"Kanal {number}" for number in numbers)],
        ["(µs)", *["(mV)"] * len(numbers)],
        [],
    ],
    separator="\t",
    time_unit_s=1e-6,
    volt_unit_v=1e-3,
)


def rigol_csv(folder, shot):
    names, start_s = (
        ",".join(f"CH{number}" for number in shot.numbers),
        shot.t0_s[0, 0] - 22 * shot.interval_s,
    )
    head = [
        f"X,{names},Start,Increment,",
        f"Sequence,{'Volt,' * len(shot.numbers)}{start_s},{shot.interval_s}",
    ]
    (folder / "run.csv").write_text(
        table(head, [22 + np.arange(shot.codes.shape[2]), *shot.volts[0]], end=",")
    )


def tds_csv(folder, shot):
    for index, number in shot.channels():
        settings = [
            f"Record Length,{shot.codes.shape[2]:e}",
            f"Sample Interval,{shot.interval_s}",
            ",",
            f"Source,CH{number}",
        ]
        rows = table([], [shot.times_s[0, index], shot.volts[0, index]], end=",").splitlines()
        settings += [","] * (len(rows) - len(settings))
        lines = (f"{setting},,  {row}\n" for setting, row in zip(settings, rows, strict=True))
        (folder / f"F0001CH{number}.CSV").write_text("".join(lines))


def infiniium_segmented_csv(folder, shot):
    events, _, samples = shot.codes.shape
    for index, number in shot.channels():
        settings = {
            "": [f"Channel {number}"] * events,
            "Points:": [samples] * events,
            "XInc:": [shot.interval_s] * events,
            "XOrg:": shot.t0_s[:, index],
            "Time Since Seg 1::": shot.triggers_s,
            f"Time Tags (Channel {number})": [f"Channel {number}"] * events,
        }
        head = [",".join([key, *map(str, values)]) for key, values in settings.items()]
        pairs = np.stack([shot.times_s[:, index] + shot.triggers_s[:, None], shot.volts[:, index]], axis=1)
        (folder / f"CH{number}.csv").write_text(table(head, pairs.reshape(-1, samples)))


@dataclass(frozen=True)
class Format:
    """A writer, the name that pdloc gives its files, and what of a shot they can hold.

    `starts` is "trace" (each its own), "event" (shared by the channels), "channel" or "one".
    """

    write: object
    name: str
    options: dict
    segments: bool = True
    starts: str = "trace"
    triggers: bool = False

    def save(self, folder, shot):
        """Write as much of the shot as fits, and return that."""
        shot = shot if self.segments else shot.first(1)
        shared = {"trace": np.s_[:, :], "event": np.s_[:, :1], "channel": np.s_[:1], "one": np.s_[:1, :1]}
        shot = replace(shot, t0_s=np.broadcast_to(shot.t0_s[shared[self.starts]], shot.t0_s.shape))
        self.write(folder, shot, **self.options)
        return shot


SINGLE = {"segments": False}
SINGLE_TABLE = {"segments": False, "starts": "one"}
TIMED = {"triggers": True}
FORMATS = {
    "native": Format(native, "pdloc-capture", {}, **TIMED),
    "native gzip": Format(native, "pdloc-capture", {"chunks": (2, 2, 16), "compression": "gzip"}, **TIMED),
    "keysight h5 segments": Format(keysight_h5, "keysight-h5", {}, **TIMED),
    "keysight h5 single": Format(keysight_h5, "keysight-h5", {}, **SINGLE),
    "keysight h5 floats split": Format(keysight_h5, "keysight-h5", {"floats": True, "split": True}, **TIMED),
    "keysight h5 root rows": Format(keysight_h5_at_root, "keysight-h5", {"flat": False}, starts="channel"),
    "keysight h5 root flat": Format(keysight_h5_at_root, "keysight-h5", {"flat": True}, starts="channel"),
    "keysight mat": Format(keysight_mat, "keysight-mat", {}, **SINGLE),
    "keysight mat segments": Format(keysight_mat, "keysight-mat", {}, starts="channel"),
    "keysight bin": Format(keysight_bin, "keysight-bin", {}, **TIMED),
    "rigol bin 1": Format(keysight_bin, "rigol-bin", {"cookie": b"RG01"}, **SINGLE),
    "rigol bin 3": Format(keysight_bin, "rigol-bin", {"cookie": b"RG03"}, **SINGLE),
    "wfm 3": Format(tektronix_wfm, "tektronix-wfm", {}, **TIMED),
    "wfm 2 floats": Format(tektronix_wfm, "tektronix-wfm", {"version": 2, "dtype": "f4"}, **SINGLE),
    "wfm 1 big-endian": Format(tektronix_wfm, "tektronix-wfm", {"version": 1, "order": ">"}, **TIMED),
    "wfm bytes": Format(tektronix_wfm, "tektronix-wfm", {"dtype": "i1"}, **TIMED),
    "isf": Format(tektronix_isf, "tektronix-isf", {}, **SINGLE),
    "isf short keys": Format(tektronix_isf, "tektronix-isf", {"short": True}, **SINGLE),
    "tektronix h5": Format(tektronix_h5, "tektronix-h5", {}, **SINGLE),
    "tektronix h5 frames": Format(tektronix_h5, "tektronix-h5", {}),
    "tektronix mat": Format(tektronix_mat, "tektronix-mat", {"packed": False}, **SINGLE),
    "tektronix mat packed": Format(tektronix_mat, "tektronix-mat", {}, **SINGLE),
    "trc sequence": Format(lecroy_trc, "lecroy-trc", {}, **TIMED),
    "trc bytes": Format(lecroy_trc, "lecroy-trc", {"dtype": "i1"}, **SINGLE),
    "trc big-endian": Format(lecroy_trc, "lecroy-trc", {"order": ">"}, **TIMED),
    "lecrunch 2": Format(lecrunch, "lecrunch", {"version": 2}),
    "lecrunch 3": Format(lecrunch, "lecrunch", {"version": 3}, **TIMED),
    "lecrunch volts": Format(lecrunch, "lecrunch", {"version": 0}),
    "r&s floats": Format(rohde_schwarz, "rohde-schwarz", {}, starts="one"),
    "r&s bytes": Format(rohde_schwarz, "rohde-schwarz", {"code": 0}, starts="one"),
    "r&s words": Format(rohde_schwarz, "rohde-schwarz", {"code": 1}, starts="one"),
    "r&s with times": Format(rohde_schwarz, "rohde-schwarz", {"code": 6}, starts="event"),
    "r&s csv": Format(rohde_schwarz, "rohde-schwarz", {"text": True}, starts="one"),
    "bare csv": Format(bare_csv, "text", {}, **SINGLE),
    "bare csv stacked": Format(bare_csv, "text", {}),
    "infiniium csv": Format(infiniium_csv, "text", {}, **SINGLE),
    "infiniium csv segments": Format(infiniium_segmented_csv, "text", {}, **TIMED),
    "infiniivision csv": Format(infiniivision_csv, "text", {}, **SINGLE_TABLE),
    "tds csv": Format(tds_csv, "text", {}, **SINGLE),
    "mso6 csv": Format(mso6_csv, "text", {}),
    "lecroy csv": Format(lecroy_csv, "text", {}, **TIMED),
    "siglent csv": Format(siglent_csv, "text", {}, **SINGLE),
    "r&s bench csv": Format(bench_csv, "text", {}, **SINGLE_TABLE),
    "rigol csv": Format(rigol_csv, "text", {}, **SINGLE_TABLE),
    "old rigol csv": Format(old_rigol_csv, "text", {}, **SINGLE_TABLE),
    "picoscope": Format(picoscope_txt, "text", {}, **SINGLE_TABLE),
}
