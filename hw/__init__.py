"""Digitizers: recorded files and live oscilloscopes behind one interface."""

from hw.digitizer import Acquisition, Digitizer
from hw.files import open_files as open
from hw.instruments import connect
from hw.summary import summarize
from hw.writing import record, write_capture

__all__ = ["Acquisition", "Digitizer", "connect", "open", "record", "summarize", "write_capture"]
