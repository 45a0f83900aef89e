"""Ids as file names."""

import hashlib
import re
import unicodedata
from urllib.parse import quote

_UNSAFE = re.compile(r"""[^\w .,+=@()-]|^[. -]|[. ]$""")
_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)
_MAX_BYTES = 100


def safe_name(text: str) -> str:
    """One path component that differs for different ids. An ordinary id stays as it is."""

    def encode(found: re.Match[str]) -> str:
        character = found[0]
        if unicodedata.combining(character):
            return character
        return (
            f"%{ord(character):02X}"
            if character.isascii()
            else quote(character, errors="surrogatepass")
        )

    name = _UNSAFE.sub(encode, text) or "%"
    if _WINDOWS_DEVICES.match(name):
        name = f"%{ord(name[0]):02X}{name[1:]}"
    if len(name.encode()) > _MAX_BYTES:
        start = name.encode()[: _MAX_BYTES - 20].decode(errors="ignore")
        name = f"{start}~{hashlib.sha256(name.encode()).hexdigest()[:16]}"
    return name
