"""Helpers that several test modules share."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

import cli
from pdloc.report.survey_text import statements

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT / "data"
SHARED = ROOT.parent / "shared"

needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the third-party recordings in ../shared are not part of the project"
)


def run(*arguments):
    """Run `pdloc` in this process. An exception other than an exit fails the test."""
    return CliRunner().invoke(cli.main, [str(argument) for argument in arguments], catch_exceptions=False)


def run_json(*arguments):
    """The strict JSON that a successful command prints."""
    result = run(*arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout, parse_constant=pytest.fail)


def error_of(*arguments):
    """The single line with which a command refuses its input."""
    result = run(*arguments)
    assert result.exit_code == 1, result.output
    (line,) = [line for line in result.stderr.splitlines() if not line.startswith("Warning: ")]
    return line


def describe(source, site):
    """All that is said of one source, as one text."""
    return " ".join(statements(source, site))
