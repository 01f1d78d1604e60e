"""SCPI oscilloscopes on loopback, fed by a digitizer and written from the programmers' manuals.

They start in the state that a previous user might leave, and queue an error for any unknown command.
"""

import re
import socket
import struct
import sys
import threading
from contextlib import suppress

import numpy as np
from instruments.vxi11 import serve_vxi11

HOLE = 31232


def _pattern(header):
    """A header in its long or short form, in any case, with # standing for a channel's number."""
    words = re.sub(r"[a-z]+", lambda tail: f"(?:{tail[0]})?", re.escape(header))
    return re.compile(":?" + words.replace(r"\#", r"(\d)"), re.I)


class Emulator:
    """`faults` are names of misbehaviours; `after_batches` is how many batches go well before they begin.

    `lacks` are the headers that this firmware does not know.
    """

    def __init__(self, digitizer, *faults, after_batches=0, max_segments=1000, route="socket", lacks=()):
        blocks = list(digitizer.blocks())
        self.codes = np.concatenate([block.waveforms for block in blocks]).astype(np.int16) * 256 + 10
        events, self.inputs, self.samples = self.codes.shape
        self.rate_hz = blocks[0].sample_rate_hz
        self.gain_v, self.offset_v = blocks[0].gain_v / 256, 0.01 * np.arange(self.inputs)
        self.triggers_s = np.concatenate([block.timestamps_s for block in blocks])
        # Each trigger falls elsewhere between two samples, and each channel has a skew.
        jitter_s = np.random.default_rng(0).uniform(0, 1 / self.rate_hz, (events, 1))
        self.t0_s = blocks[0].t0_s[0] + jitter_s + 3e-12 * np.arange(self.inputs)
        self.switched_on = set(range(1, self.inputs + 1))
        self.commands, self.errors, self.settings = [], [], dict(self.DEFAULTS)
        self.max_segments, self.batches, self.held, self.polls = max_segments, 0, range(0), None
        self.dropped = False
        self._faults, self._after_batches = faults, after_batches
        self._handlers = [
            (_pattern(header), action) for header, action in self.handlers().items() if header not in lacks
        ]
        self._server = socket.create_server(("127.0.0.1", 0))
        self._route, port = route, self._server.getsockname()[1]
        self.resource = (
            f"TCPIP::127.0.0.1,{port}::INSTR" if route == "vxi11" else f"TCPIP::127.0.0.1::{port}::SOCKET"
        )
        self._thread = threading.Thread(target=self._serve, daemon=True)

    @property
    def volts(self):
        return self.codes * self.gain_v[:, None] + self.offset_v[:, None]

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *exception):
        # A connection of our own ends the wait for a client that never came.
        with suppress(OSError):
            socket.create_connection(self._server.getsockname()).close()
        self._thread.join(5)
        self._server.close()

    def has(self, fault):
        return fault in self._faults and self.batches > self._after_batches

    def _serve(self):
        connection, _ = self._server.accept()
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with connection, connection.makefile("rb") as stream, suppress(ConnectionError):
            if self._route == "vxi11":
                serve_vxi11(stream, connection.sendall, self)
                # A reset is noticed at once, where an orderly end makes PyVISA-py wait out its timeouts.
                linger = struct.pack("HH" if sys.platform == "win32" else "ii", self.dropped, 0)
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
                return
            for line in stream:
                connection.sendall(self.answer(line))
                if self.dropped:
                    return

    def answer(self, line):
        reply = self._execute(line.decode().strip())
        if isinstance(reply, bytes):
            self.dropped = self.has("drop")
            if self.dropped or self.has("broken off"):
                return reply[: len(reply) // 2]
            return reply + (b"" if self.has("no terminator") else b"\r\n" if self.has("CR LF") else b"\n")
        labelled = self.settings["header"] == "ON" and not line.startswith(b"*")
        return b"" if reply is None else f"{':HEADER ' * labelled}{reply}\n".encode()

    def _execute(self, command):
        self.commands.append(command)
        header, _, argument = command.partition(" ")
        for pattern, action in self._handlers:
            if match := pattern.fullmatch(header):
                if isinstance(action, str):
                    self.settings[action] = argument.upper()
                    return None
                reply = action(*map(int, match.groups()), *([argument] if argument else []))
                return reply if header.endswith("?") else None
        self.errors.append('-113,"Undefined header"')
        return None

    def common_handlers(self):
        return {"*IDN?": lambda: self.IDENTITY, "*CLS": self.errors.clear}

    def switch_on(self, number, state):
        if number > self.inputs:
            self.errors.append('-114,"Header suffix out of range"')
        elif state == "ON":
            self.switched_on.add(number)

    def count(self):
        return min(int(self.settings["count"]), self.max_segments)

    def start(self):
        self.batches += 1
        self.polls = 0

    def poll(self):
        """Whether the triggers have all come, which they do at the second asking."""
        if self.polls is None or self.has("no trigger"):
            return False
        self.polls += 1
        if self.polls < 2:
            return False
        count = self.count() - self.has("stopped early")
        self.polls, self.held = None, range(self.held.stop, self.held.stop + count)
        if self.has("error"):
            self.errors.append('-221,"Settings conflict"')
        if self.has("rescaled"):
            self.gain_v = self.gain_v * 2
        return True

    def stop(self):
        self.polls = None

    def source(self):
        return int(self.settings["source"][-1]) - 1

    def block(self, codes):
        data = codes.tobytes()
        if self.has("absurd length"):
            return b"#9999999999" + data
        return b"#0" + data if self.has("streaming") else b"#%d%d" % (len(str(len(data))), len(data)) + data


class Infiniium(Emulator):
    IDENTITY = "KEYSIGHT TECHNOLOGIES,DSOS804A,MY00000000,06.70"
    DEFAULTS = (
        ("header", "ON"),
        ("order", "MSBF"),
        ("format", "ASCII"),
        ("mode", "RTIME"),
        ("count", "2"),
        ("view", "MAIN"),
    )

    def handlers(self):
        return self.common_handlers() | {
            "SYSTem:HEADer": "header",
            "SYSTem:ERRor?": lambda form: self.errors.pop(0) if self.errors else '0,"No error"',
            "STOP": self.stop,
            "SINGle": self.start,
            "ADER?": lambda: f"+{self.poll():d}",
            "TRIGger:SWEep": "sweep",
            "CHANnel#:DISPlay": self.switch_on,
            "CHANnel#:DISPlay?": lambda number: int(number in self.switched_on),
            "ACQuire:MODE": "mode",
            "ACQuire:INTerpolate": "interpolate",
            "ACQuire:SRATe:ANALog": "rate",
            "ACQuire:SRATe:ANALog?": lambda: f"{self.rate_hz:+.6E}",
            "ACQuire:POINts:ANALog": "points",
            "ACQuire:POINts:ANALog?": lambda: self.samples - 5 * ("extra samples" in self._faults),
            "ACQuire:SEGMented:COUNt": self.set_count,
            "ACQuire:SEGMented:COUNt?": self.count,
            "ACQuire:SEGMented:INDex": "index",
            "WAVeform:SOURce": "source",
            "WAVeform:FORMat": "format",
            "WAVeform:BYTeorder": "order",
            "WAVeform:STReaming": "streaming",
            "WAVeform:SEGMented:ALL": "all",
            "WAVeform:SEGMented:COUNt?": lambda: len(self.held) * self.settings["mode"].startswith("SEGM"),
            "WAVeform:SEGMented:TTAG?": lambda: self.triggers_s[self.event()] - self.triggers_s[self.held[0]],
            "WAVeform:SEGMented:XLISt?": lambda kind: ",".join(map(str, self.t0_s[self.held, self.source()])),
            "WAVeform:VIEW": "view",
            "WAVeform:POINts?": lambda: len(self.record()),
            "WAVeform:XINCrement?": lambda: 1 / self.rate_hz,
            "WAVeform:XORigin?": lambda: self.t0_s[
                self.held[0] if self.has("one origin") else self.event(), self.source()
            ],
            "WAVeform:YINCrement?": lambda: self.gain_v[self.source()],
            "WAVeform:YORigin?": lambda: self.offset_v[self.source()],
            "WAVeform:DATA?": self.data,
        }

    def event(self):
        return self.held[int(self.settings["index"]) - 1]

    def set_count(self, count):
        if int(count) > self.max_segments and {"clamps count", "refuses count"} & set(self._faults):
            self.errors.append('-222,"Data out of range"')
            if "refuses count" in self._faults:
                return
        self.settings["count"] = count

    def record(self):
        codes = self.codes[self.event(), self.source()]
        if self.settings["view"] != "ALL":
            return codes[100:-100]
        return codes[:-1] if self.has("short") else codes

    def data(self):
        codes = self.record()
        if self.settings["format"] != "WORD":
            return ",".join(map(str, codes))
        return self.block(codes.astype("<i2" if self.settings["order"].startswith("LSBF") else ">i2"))


class Tektronix(Emulator):
    """What the two families share. The transfer window is stale, and samples are one byte wide."""

    DEFAULTS = (
        ("header", "ON"),
        ("start", "7"),
        ("stop", "100"),
        ("first", "2"),
        ("last", "2"),
        ("width", "1"),
        ("sequences", "3"),
        ("resample", "2"),
        ("transfer", "PIXMAP"),
        ("kept", "LAST"),
        ("sampling", "ET"),
    )
    TRIGGER_POINT = 50

    def handlers(self):
        return self.common_handlers() | {
            "HEADer": "header",
            "*ESR?": lambda: sum({4 if error.startswith("-4") else 16 for error in self.errors}),
            "ALLEv?": lambda: ",".join(self.errors.pop() for _ in list(self.errors)),
            "ACQuire:STATE": lambda state: self.start() if state == "ON" else self.stop(),
            "ACQuire:STATE?": lambda: int(self.polls is not None and not self.poll()),
            "ACQuire:MODe": "mode",
            "ACQuire:STOPAfter": "stop after",
            "ACQuire:NUMFRAMESACQuired?": lambda: len(self.held),
            "TRIGger:A:MODe": "sweep",
            "HORizontal:MODe": "horizontal",
            "HORizontal:MODe:SAMPLERate": "rate",
            "HORizontal:MODe:SAMPLERate?": lambda: f"{self.rate_hz:.4E}",
            "HORizontal:MODe:RECOrdlength": "points",
            "HORizontal:MODe:RECOrdlength?": lambda: self.samples,
            "HORizontal:FASTframe:STATE": "fastframe",
            "HORizontal:FASTframe:COUNt": "count",
            "HORizontal:FASTframe:COUNt?": self.count,
            "DATa:SOUrce": "source",
            "DATa:ENCdg": "encoding",
            "DATa:STARt": "start",
            "DATa:STOP": "ignored" if "stuck window" in self._faults else "stop",
            "DATa:FRAMESTARt": "first",
            "DATa:FRAMESTOP": "last",
            "WFMOutpre:BYT_Nr": "width",
            "WFMOutpre:XINcr?": lambda: 1 / self.rate_hz,
            "WFMOutpre:PT_Off?": lambda: self.TRIGGER_POINT,
            "WFMOutpre:YMUlt?": lambda: self.gain_v[self.source()],
            "WFMOutpre:YOFf?": lambda: 512.0,
            "WFMOutpre:YZEro?": lambda: self.offset_v[self.source()] + 512 * self.gain_v[self.source()],
            "CURVe?": lambda: self.curve(self.window()),
        }

    def zeros_s(self, index):
        return self.t0_s[self.held, index] + self.TRIGGER_POINT / self.rate_hz

    def window(self):
        first, last, start, stop = (int(self.settings[key]) for key in ("first", "last", "start", "stop"))
        codes = self.codes[self.held[first - 1 : last], self.source(), start - 1 : stop]
        return codes.astype(">i2") if self.settings["width"] == "2" else (codes >> 8).astype("i1")

    def listing(self, values):
        return ",".join(f'"{frame}: {value}"' for frame, value in enumerate(values, 1))

    def clock(self):
        """Each frame's time of day, from just before a minute ends, in whole seconds and picoseconds."""
        for trigger_s in self.triggers_s[self.held]:
            seconds, picoseconds = divmod(round((59.9 + trigger_s) * 1e12), 10**12)
            yield f"12:{seconds // 60:02}:{seconds % 60:02}", picoseconds


class SeriesMso(Tektronix):
    IDENTITY = "TEKTRONIX,MSO64B,C000000,CF:91.1CT FV:2.0"

    def handlers(self):
        return super().handlers() | {
            "DISplay:GLObal:CH#:STATE": self.switch_on,
            "DISplay:GLObal:CH#:STATE?": lambda number: int(number in self.switched_on),
            "HORizontal:FASTframe:SUMFrame:STATE": "summary",
            "ACQuire:SEQuence:MODe": "sequence mode",
            "ACQuire:SEQuence:NUMSEQuence": "sequences",
            "DATa:RESample": "resample",
            "DATa:MODe": "transfer",
            "HORizontal:FASTframe:XZEro:ALL?": lambda: self.listing(self.zeros_s(self.source())),
            "HORizontal:FASTframe:TIMEStamp:ALL?": lambda: self.listing(
                f"20.10.2026.{time}.{picoseconds:012}" for time, picoseconds in self.clock()
            ),
        }

    def curve(self, frames):
        return b";".join(map(self.block, frames))


class Dpo7000(Tektronix):
    IDENTITY = "TEKTRONIX,DPO7254C,C000000,CF:91.1CT FV:10.8"

    def handlers(self):
        return super().handlers() | {
            "SELect:CH#": self.switch_on,
            "SELect:CH#?": lambda number: int(number in self.switched_on),
            "HORizontal:FASTframe:SUMFrame": "summary",
            "HORizontal:FASTframe:SEQuence": "kept",
            "ACQuire:SAMPlingmode": "sampling",
            "HORizontal:FASTframe:XZEro:ALL:CH#?": lambda number, span: self.listing(
                self.zeros_s(number - 1)
            ),
            "HORizontal:FASTframe:TIMEStamp:ALL:CH#?": lambda number, span: self.listing(
                f"02 Mar 2026 {time}.{picoseconds:015_}".replace("_", " ")
                for time, picoseconds in self.clock()
            ),
        }

    def curve(self, frames):
        return self.block(frames)


MODELS = (Infiniium, SeriesMso, Dpo7000)
