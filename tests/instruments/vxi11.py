"""The core channel of VXI-11, with the rules of IEEE 488.2 that a raw socket does not show."""

import struct

_CREATE_LINK, _WRITE, _READ = 10, 11, 12
_TIMED_OUT, _STOP_AT_CHARACTER = 15, 128
_COUNT_REACHED, _CHARACTER_FOUND, _MESSAGE_ENDED = 1, 2, 4
# As some real instruments do, it takes long requests but replies in small pieces.
_LONGEST_REQUEST, _LONGEST_REPLY = 1 << 20, 1024
# An RPC call's header, with empty credentials.
_HEADER_BYTES = 40


def serve_vxi11(stream, send, instrument):
    """Answer one client's calls. A read with nothing to give times out at once, which spares the wait."""
    output = bytearray()
    while len(mark := stream.read(4)) == 4:
        call = stream.read(int.from_bytes(mark, "big") & 0x7FFFFFFF)
        serial, *_, procedure = struct.unpack_from(">6I", call)
        if procedure == _CREATE_LINK:
            result = struct.pack(">4I", 0, 1, 0, _LONGEST_REQUEST)
        elif procedure == _WRITE:
            result = _write(call[_HEADER_BYTES:], output, instrument)
        elif procedure == _READ:
            if instrument.dropped and not output:
                return
            result = _read(call[_HEADER_BYTES:], output, instrument)
        else:
            result = struct.pack(">I", 0)
        reply = struct.pack(">6I", serial, 1, 0, 0, 0, 0) + result
        send(struct.pack(">I", 0x80000000 | len(reply)) + reply)


def _write(arguments, output, instrument):
    *_, length = struct.unpack_from(">5I", arguments)
    for line in arguments[20 : 20 + length].splitlines():
        if output:
            instrument.errors.append('-410,"Query INTERRUPTED"')
        output[:] = instrument.answer(line)
    return struct.pack(">2I", 0, length)


def _read(arguments, output, instrument):
    _, wanted, timeout_ms, _, flags, character = struct.unpack_from(">6I", arguments)
    if not output:
        instrument.errors.append('-420,"Query UNTERMINATED"')
    if not output or not timeout_ms:
        return struct.pack(">3I", _TIMED_OUT, 0, 0)
    data, reason = bytes(output[: min(wanted, _LONGEST_REPLY)]), 0
    if flags & _STOP_AT_CHARACTER and character in data:
        data, reason = data[: data.index(character) + 1], _CHARACTER_FOUND
    del output[: len(data)]
    reason |= _COUNT_REACHED * (len(data) == wanted) | _MESSAGE_ENDED * (not output)
    return struct.pack(">3I", 0, reason, len(data)) + data + bytes(-len(data) % 4)
