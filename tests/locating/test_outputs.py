"""Nothing of the user's is lost, and a command can be run again."""

import shutil

import pytest
from support import DATA, run

from pdloc import PdlocWarning, Site


def succeeds(*arguments):
    result = run(*arguments)
    assert result.exit_code == 0, result.output
    return result.stderr


def scenario(folder, name, x_m):
    path = folder / f"{name}.toml"
    path.write_text(
        f'site = "{(DATA / "square.toml").as_posix()}"\n[[source]]\nposition_m = [{x_m}, 4]\nevents = 3\n'
    )
    return path


def kept(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.bak")}


def test_a_forgotten_output_name_keeps_the_first_capture(tmp_path):
    shots = [tmp_path / f"shot{number}.h5" for number in (1, 2, 3)]
    for x_m, shot in enumerate(shots, 5):
        succeeds("simulate", scenario(tmp_path, shot.stem, x_m), "-o", shot)
    first = shots[0].read_bytes()
    assert "kept as shot1.h5.bak" in succeeds("convert", "-o", *shots)
    assert "kept as" not in succeeds("convert", "-o", *shots) + succeeds(
        "simulate", tmp_path / "shot2.toml", "-o", shots[1]
    )
    assert kept(tmp_path) == {"shot1.h5.bak": first}
    assert "kept as shot1.h5.2.bak" in succeeds("simulate", tmp_path / "shot2.toml", "-o", shots[0])


def test_a_users_own_or_edited_files_in_the_output_folder_are_kept(tmp_path):
    solve = ("solve", DATA / "arrivals.csv", "--site", DATA / "substation.toml", "-o", tmp_path)
    (tmp_path / "events.csv").write_text("id,status,mine\n")
    (tmp_path / "source-7-pulse.png").write_text("a photograph")
    (tmp_path / ".result.json.0123abcd.partial").write_text("left by a killed run")
    assert "kept as events.csv.bak" in succeeds(*solve)
    assert "kept as" not in succeeds(*solve)
    edited = (tmp_path / "events.csv").read_bytes() + b"checked on site\n"
    (tmp_path / "events.csv").write_bytes(edited)
    succeeds(*solve)
    assert kept(tmp_path) == {"events.csv.bak": b"id,status,mine\n", "events.csv.2.bak": edited}
    assert (tmp_path / "source-7-pulse.png").is_file()
    assert not list(tmp_path.glob(".*"))


def test_a_saved_site_replaces_only_one_that_was_saved_and_not_changed(tmp_path):
    site = Site.load(DATA / "square.toml")
    table = shutil.copy(DATA / "arrivals.csv", tmp_path)
    with pytest.warns(PdlocWarning, match="kept as arrivals.csv.bak"):
        site.save(table)
    site.replace(mains_hz=60).save(table)
    assert Site.load(table).mains_hz == 60
    assert kept(tmp_path) == {"arrivals.csv.bak": (DATA / "arrivals.csv").read_bytes()}
