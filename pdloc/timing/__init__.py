"""Waveforms to arrival times: conditioning, detection, onsets and correlation."""
