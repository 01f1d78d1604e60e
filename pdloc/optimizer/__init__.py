"""Antenna layouts: judge one with `evaluate`, or choose one with `plan`."""

from pdloc.optimizer.evaluation import Evaluation, evaluate
from pdloc.optimizer.planning import Plan, plan
from pdloc.optimizer.swarm import Optimizer

__all__ = ["Evaluation", "Optimizer", "Plan", "evaluate", "plan"]
