"""Key files: what is read of them, and when the user is warned."""

import base64
import random
import re
import subprocess

import pytest

from gevo_ros.settings import SettingsError
from gevo_ros.transports.keys import key_warnings, read_key

KEY = b"the fleet's secret, long enough"


def warnings(folder, key, mode=0o600):
    (file := folder / "key").write_bytes(key)
    file.chmod(mode)
    return key_warnings(str(file), key)


@pytest.mark.parametrize(
    "key",
    [b"fleet", b"MyFleetKey2024!", b"correct horse battery staple", b"1234" * 16, b"x" * 99, b"73019284651092837"],
)
def test_a_key_that_a_person_made_up_gets_a_warning_that_does_not_show_it(tmp_path, key):
    (warning,) = warnings(tmp_path, key)
    assert "enough to guess" in warning
    assert key == b"fleet" or key.decode() not in warning


@pytest.mark.parametrize("encode", [bytes, base64.b64encode, lambda key: key.hex().encode()])
def test_random_keys_get_none(tmp_path, encode):
    draw = random.Random(0)
    assert not any(warnings(tmp_path, encode(draw.randbytes(size))) for size in (16, 32) * 50)


@pytest.mark.parametrize(("mode", "warned"), [(0o600, False), (0o640, False), (0o644, True), (0o602, True)])
def test_a_file_that_all_users_can_read_or_change_gets_a_warning(tmp_path, mode, warned):
    found = warnings(tmp_path, random.Random(0).randbytes(32), mode)
    assert ["chmod 600" in warning for warning in found] == [True] * warned


def test_the_suggested_command_makes_a_key_that_gets_no_warning(tmp_path):
    (advice,) = key_warnings("", b"")
    subprocess.run(["sh", "-c", re.search(r"`(.*)`", advice)[1]], cwd=tmp_path, check=True)
    key = read_key(file := str(tmp_path / "fleet.key"))
    assert (len(base64.b64decode(key)), key_warnings(file, key)) == (32, [])


def test_a_key_is_the_same_whatever_ends_its_line(tmp_path):
    for ending in (b"", b"\n", b"\r\n"):
        (tmp_path / "key").write_bytes(KEY + ending)
        assert read_key(str(tmp_path / "key")) == KEY


@pytest.mark.parametrize("name", ["missing", "empty", "huge", "."])
def test_a_bad_key_file_is_refused_with_the_fix(tmp_path, name):
    (tmp_path / "empty").write_text("\n")
    (tmp_path / "huge").write_text("secret" * 1000)
    with pytest.raises(SettingsError, match=r"link\.key_file is .*head -c 32") as refusal:
        read_key(str(tmp_path / name))
    assert "secret" not in str(refusal.value)
