"""SCPI over PyVISA: commands, replies and binary blocks, with every failure as one line."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from pdloc.errors import InputError, InstrumentError

_MAX_REPLY_BYTES = 64 << 20
_CHUNK_BYTES = 1 << 20
_TERMINATOR_WAIT_S = 1.0


class Link:
    """The connection to one named resource. Nothing is searched for."""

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
                "TCPIP::HOST::5025::SOCKET, with the oscilloscope's address for HOST."
            ) from None
        self.resource, self._timeout_s = resource, reply_timeout_s
        self._failures = (pyvisa.Error, OSError, EOFError)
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
                f"{resource}: cannot connect ({' '.join(str(error).split())}); "
                "check the address and the cable."
            ) from error

    def close(self) -> None:
        with suppress(*self._failures):
            self._session.close()

    def write(self, *commands: str) -> None:
        """Send commands in one piece: sent apart, each would wait for TCP to acknowledge the last."""
        with self._translating(commands[-1]):
            self._session.write_raw("".join(f"{command}\n" for command in commands).encode("ascii"))

    def query(self, *commands: str) -> str:
        """Send commands, of which the last is a query, and return its reply."""
        self.write(*commands)
        with self._reply_to(commands[-1]):
            # An empty line is the late end of a block.
            reply = self._line() or self._line()
        return reply.decode("latin-1")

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
                if not missing and after in (b"\n", b"\r", b""):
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
            self._session.timeout = min(self._timeout_s, _TERMINATOR_WAIT_S) * 1000
            try:
                return self._read(1)
            except self._failures:
                self._ends_blocks = False
            finally:
                self._session.timeout = self._timeout_s * 1000
        return b""

    def _read(self, count: int) -> bytes:
        return bytes(self._session.read_bytes(count, _CHUNK_BYTES))

    def _line(self) -> bytes:
        return bytes(self._session.read_bytes(_MAX_REPLY_BYTES, break_on_termchar=True)).strip()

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
        with self._translating(query):
            yield
        self._out_of_step = False

    @contextmanager
    def _translating(self, command: str) -> Iterator[None]:
        try:
            yield
        except self._failures as error:
            silent = "VI_ERROR_TMO" in str(error)
            cause = (
                f"no answer in {self._timeout_s:g} s" if silent else getattr(error, "strerror", None) or error
            )
            raise InstrumentError(
                f"{self.resource}: the connection failed at {command} ({cause}); "
                "check the address and the cable."
            ) from error
