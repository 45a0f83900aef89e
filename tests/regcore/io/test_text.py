import pytest

from regcore.errors import InputError, RegflowWarning
from regcore.io import read_text, read_toml


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_settings_in_any_unicode_encoding(encoding, tmp_path):
    (tmp_path / "a.toml").write_bytes('name = "Größe"\r\nsize = 2\r\n'.encode(encoding))
    assert read_toml(tmp_path / "a.toml") == {"name": "Größe", "size": 2}


def test_a_file_edited_on_two_systems(tmp_path):
    (tmp_path / "a.csv").write_bytes("Müller,".encode() + "Léon".encode("cp1252"))
    with pytest.warns(RegflowWarning, match="'Léon'"):
        assert read_text(tmp_path / "a.csv") == "Müller,Léon"


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("name = \u201cfast\u201d", "straight quotes"),
        ("sigma = 1,5", "decimals with a point"),
        ('path = "C:\\scans"', "single quotes"),
        ("adapt = True", "lower case"),
        ("queue = short", "text in quotes"),
        ("jobs =\u00a04", "non-breaking"),
    ],
)
def test_a_syntax_error_shows_its_line_and_the_fix(line, hint, tmp_path):
    (tmp_path / "a.toml").write_text(f"version = 1\n{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=f"a.toml: .*line 2.*{hint}"):
        read_toml(tmp_path / "a.toml")
