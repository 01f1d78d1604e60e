"""SCPI over PyVISA: commands, replies and binary blocks, with every failure as one line."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from pdloc.errors import InputError, InstrumentError

_MAX_REPLY_BYTES = 64 << 20
# Over VXI-11, PyVISA-py uses up its timeout ever faster within one read, so a long read times out early.
_CHUNK_BYTES = 20 << 10
_TERMINATOR_WAIT_S, _SIGN_OF_LIFE_WAIT_S = 1.0, 3.0


class UnansweredError(InstrumentError):
    """The instrument left a query unanswered, but the link is sound and can be used on."""


class _SilenceError(InstrumentError):
    """A read or write timed out, for a reason not yet known."""


class Link:
    """The connection to one named resource. Nothing is searched for.

    A driver sets `read_errors` to what empties its instrument's error queue, which explains a missing reply.
    """

    def __init__(self, resource: str, reply_timeout_s: float) -> None:
        try:
            import pyvisa
            from pyvisa import rname
        except ImportError:
            raise InputError(
                "recording needs the extra pdloc[visa]; run: pip install pyvisa pyvisa-py"
            ) from None
        try:
            if not resource.isprintable() or set(resource) & set("?*"):
                raise ValueError("patterns are not searched")
            rname.parse_resource_name(resource)
        except ValueError:
            raise InputError(
                f"{resource!r} is not a VISA resource; give one such as TCPIP::HOST::INSTR or "
                "TCPIP::HOST::PORT::SOCKET, with the oscilloscope's address for HOST, and for PORT "
                "5025 (Keysight) or 4000 (Tektronix)."
            ) from None
        self.resource, self._timeout_s = resource, reply_timeout_s
        self._cure = "check the address and the cable"
        if resource.upper().endswith("::SOCKET"):
            self._cure += ", and the port (5025 for Keysight, 4000 for Tektronix)"
        self._identity = ""
        self.read_errors: Callable[[], str] | None = None
        self._ends_blocks = True
        # After a failure, the rest of a reply may still be on its way.
        self._out_of_step = False
        try:
            self._session: Any = pyvisa.ResourceManager().open_resource(
                resource,
                open_timeout=round(reply_timeout_s * 1000),
                timeout=reply_timeout_s * 1000,
                read_termination="\n",
            )
        except Exception as error:  # pyvisa-py raises a bare Exception when it cannot connect
            raise InstrumentError(
                f"{resource}: cannot connect ({' '.join(str(error).split())}); {self._cure}."
            ) from error

    def close(self) -> None:
        with suppress(InstrumentError), self._translating("closing"):
            self._session.close()

    def identify(self) -> str:
        self._identity = self.query("*IDN?")
        return self._identity

    def write(self, *commands: str) -> None:
        """Send commands in one piece: sent apart, each would wait for TCP to acknowledge the last."""
        with self._translating(commands[-1]):
            self._session.write_raw("".join(f"{command}\n" for command in commands).encode("ascii"))

    def query(self, *commands: str) -> str:
        """Send commands, of which the last is a query, and return its reply."""
        self.write(*commands)
        with self._reply_to(commands[-1]):
            return self._text()

    def number(self, *commands: str) -> float:
        reply = self.query(*commands)
        with suppress(ValueError):
            # SCPI's way to say "not a number" is 9.91E+37.
            if math.isfinite(value := float(reply)) and abs(value) < 1e37:
                return value
        raise self.fault(f"answered {commands[-1]} with {reply!r:.60}, where a number is needed")

    def data(self, query: str, expected_bytes: int) -> bytes:
        """A reply of known size, sent as one block or as several joined by semicolons.

        Blocks are read by length, since their samples may hold newlines. A #0 block states no length.
        """
        self.write(query)
        pieces, missing = [], expected_bytes
        with self._reply_to(query), self._binary():
            while True:
                length = self._block_length(query, missing)
                pieces.append(self._read(length))
                missing -= length
                after = self._read(1) if missing else self._terminator()
                if not missing and after in (b"\n", b""):
                    return b"".join(pieces)
                if not missing or not length or after not in (b";", b","):
                    sent = f"{expected_bytes - missing:,}" if missing else f"over {expected_bytes:,}"
                    raise self.fault(f"sent {sent} bytes for {query}, where {expected_bytes:,} were due")

    def fault(self, what: str) -> InstrumentError:
        return InstrumentError(f"{self.resource}: {what}; check the oscilloscope's settings and try again.")

    def _block_length(self, query: str, most: int) -> int:
        head = self._read(2)
        if head[:1] == b"\n":
            head = head[1:] + self._read(1)
        if head == b"#0":
            return most
        if head[:1] != b"#" or not head[1:].isdigit() or not (digits := self._read(int(head[1:]))).isdigit():
            raise self.fault(f"answered {query} with {head!r}, where a block of samples is needed")
        if int(digits) > most:
            raise self.fault(f"announced {int(digits):,} bytes for {query}, where at most {most:,} were due")
        return int(digits)

    def _terminator(self) -> bytes:
        """The byte after a reply's last block. Some instruments send none, which is waited for only once."""
        if self._ends_blocks:
            try:
                with self._waiting(_TERMINATOR_WAIT_S), self._translating("the end of a block"):
                    byte = self._read(1)
                    return self._read(1) if byte == b"\r" else byte
            except _SilenceError:
                self._ends_blocks = False
        return b""

    def _read(self, count: int) -> bytes:
        return bytes(self._session.read_bytes(count, _CHUNK_BYTES))

    def _text(self) -> str:
        # An empty line is the late end of a block.
        return (self._line() or self._line()).decode("latin-1")

    def _line(self) -> bytes:
        return bytes(self._session.read_bytes(_MAX_REPLY_BYTES, _CHUNK_BYTES, break_on_termchar=True)).strip()

    @contextmanager
    def _waiting(self, most_s: float) -> Iterator[None]:
        self._session.timeout = min(self._timeout_s, most_s) * 1000
        try:
            yield
        finally:
            self._session.timeout = self._timeout_s * 1000

    @contextmanager
    def _binary(self) -> Iterator[None]:
        self._session.read_termination = None
        try:
            yield
        finally:
            self._session.read_termination = "\n"

    @contextmanager
    def _reply_to(self, query: str) -> Iterator[None]:
        if self._out_of_step:
            raise InstrumentError(f"{self.resource}: an earlier reply was broken off; connect again.")
        self._out_of_step = True
        try:
            with self._translating(query):
                yield
        except _SilenceError as silence:
            raise self._reason_for_silence(query) or silence from silence.__cause__
        self._out_of_step = False

    def _reason_for_silence(self, query: str) -> InstrumentError | None:
        """An instrument does not answer a query that it does not know. None if the link itself is dead."""
        if not (read_errors := self.read_errors):
            return None
        late = (
            f"{self.resource}: gave no whole answer to {query} in {self._timeout_s:g} s, though it is "
            "connected; raise --reply-timeout, or check the oscilloscope's settings."
        )
        # Should the error queue be silent too, it is not asked to explain that.
        self.read_errors = None
        try:
            # The name is a reply that no late one can be mistaken for.
            with self._waiting(_SIGN_OF_LIFE_WAIT_S), self._translating(query):
                self.write("*IDN?")
                if self._text() != self._identity:
                    return InstrumentError(late)
            self._out_of_step = False
            errors = read_errors()
        except InstrumentError:
            return None
        finally:
            self.read_errors = read_errors
        return UnansweredError(
            f"{self.resource}: did not answer {query}, and reports {errors:.300}; if its model or firmware "
            "lacks this command, save the waveforms on it, and give pdloc the files."
            if errors
            else late
        )

    @contextmanager
    def _translating(self, command: str) -> Iterator[None]:
        try:
            yield
        except (InstrumentError, MemoryError):
            raise
        except Exception as error:  # each protocol has its own: RuntimeError for HiSLIP, RPCError for VXI-11
            silent = "VI_ERROR_TMO" in str(error)
            cause = (
                f"no answer in {self._timeout_s:g} s" if silent else getattr(error, "strerror", None) or error
            )
            raise (_SilenceError if silent else InstrumentError)(
                f"{self.resource}: the connection failed at {command} ({cause}); {self._cure}."
            ) from error
