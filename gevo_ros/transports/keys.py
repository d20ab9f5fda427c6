"""Reads the fleet's key, and says if it could be guessed or stolen."""

from __future__ import annotations

import math
import re
import stat
import zlib
from pathlib import Path
from typing import Final

from gevo_ros.settings import SettingsError

_MAX_KEY: Final = 4096
_ENOUGH: Final = 80
"""Bits that a key should hold. One recorded frame lets anyone test guesses, at the price of one HMAC each."""
_WORD: Final = re.compile(rb"[A-Z]?[a-z]{3,}")
_LETTER: Final = 2
"""Bits in a letter of a word, generously."""
_ALPHABETS: Final = ((rb"[0-9]*", 10), (rb"[0-9a-fA-F]*", 16), (rb"[\s!-~]*", 64))
_MAKE_KEY: Final = (
    "make one with `(umask 077; head -c 32 /dev/urandom | base64 > fleet.key)`, and copy it to every robot"
)


def read_key(file: str) -> bytes:
    """Return a file's content without the white space around it, or raise `SettingsError`."""
    try:
        path = Path(file).expanduser()
        key = path.read_bytes().strip() if path.stat().st_size <= _MAX_KEY and path.is_file() else b""
    except (OSError, RuntimeError, ValueError) as error:
        fix = "let the node's user read it" if isinstance(error, PermissionError) else _MAKE_KEY
        reason = getattr(error, "strerror", error)
        raise SettingsError(f"link.key_file is {file!r}, which cannot be read ({reason}); {fix}") from None
    if not key:
        raise SettingsError(f"link.key_file is {file!r}, which is no file of 1 to {_MAX_KEY} bytes; {_MAKE_KEY}")
    return key


def key_warnings(file: str, key: bytes) -> list[str]:
    """Return what is unsafe about a key that `read_key` gave, or about having none, with the fix."""
    warnings = []
    if _bits(key) < _ENOUGH:
        fault = "the key in link.key_file is plain or short enough to guess" if key else "link.key_file is not set"
        warnings.append(f"{fault}, so anyone on the link can add or move tracks; {_MAKE_KEY}")
    if key and Path(file).expanduser().stat().st_mode & (stat.S_IROTH | stat.S_IWOTH):
        warnings.append(f"link.key_file is open to every user of this computer; run `chmod 600 {file}`")
    return warnings


def _bits(key: bytes) -> float:
    """Return roughly the most that a key can hold, given its alphabet, its words and its repeats."""
    symbols = next((count for pattern, count in _ALPHABETS if re.fullmatch(pattern, key)), 256)
    letters = sum(map(len, _WORD.findall(key)))
    packed = len(zlib.compress(key, 9)) - len(zlib.compress(b""))
    return min(_LETTER * letters + math.log2(symbols) * (len(key) - letters), 8 * packed)
