"""Digitizers: recorded files and live oscilloscopes behind one interface."""

from hw.digitizer import Acquisition, Digitizer
from hw.files import open_files as open
from hw.writing import write_capture

__all__ = ["Acquisition", "Digitizer", "open", "write_capture"]
