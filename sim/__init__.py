"""Simulation: a digitizer that records a scenario, Monte Carlo studies, and the paper's results."""

from sim.digitizer import SimulatedDigitizer
from sim.scenario import Scenario

__all__ = ["Scenario", "SimulatedDigitizer"]
