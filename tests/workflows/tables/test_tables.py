"""The tables that users write, in the ways that they are saved."""

import contextlib
import csv
import unicodedata

import numpy as np
import pytest

from regcore import InputError, RegflowWarning
from workflows.tables import (
    read_cohort,
    read_label_table,
    read_pairs,
    read_results,
    read_sections,
    safe_name,
    write_table,
)

CLEAN = "id,image,person\n007,scans/a.nii,p1\nMüller 2,scans/Müller.nii,p2\n"
SAVED = {
    "bom": (CLEAN, "utf-8-sig"),
    "utf-16": (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
    "utf-16-unmarked": (CLEAN, "utf-16-be"),
    "cp1252": (CLEAN, "cp1252"),
    "semicolons": (CLEAN.replace(",", ";"), "utf-8"),
    "sep-line": ("sep=;\n" + CLEAN.replace(",", ";"), "utf-8"),
    "old-mac": (CLEAN.replace("\n", "\r"), "utf-8"),
    "backslashes": (CLEAN.replace("/", "\\"), "utf-8"),
    "title": ("Study 4, baseline,\n,,\n" + CLEAN, "utf-8"),
    "empty-rows": (CLEAN.replace("\n", "\n,,\n\n"), "utf-8"),
    "empty-columns": (CLEAN.replace("\n", ",,\n"), "utf-8"),
    "note-under-no-heading": (CLEAN.replace("\n", ",\n").replace("p1,", "p1,moved"), "utf-8"),
    "headings": (CLEAN.replace("id,image", "ID , Image"), "utf-8"),
    "quoted": ('"' + CLEAN.replace(",", '", "').replace("\n", '"\n"')[:-1], "utf-8"),
    "decomposed-path": (CLEAN.replace("/Mü", unicodedata.normalize("NFD", "/Mü")), "utf-8"),
    "joined": (CLEAN.replace("p1\n", "p1\nid,image,person\n"), "utf-8"),
}
IDS = [
    "007",
    "NA",
    "1e5",
    "Müller 2",
    "../x",
    "<b>",
    "=1+1",
    "-1",
    "@x",
    "a/b",
    ".",
    "con",
    "x" * 300,
]


@pytest.mark.parametrize("name", SAVED)
def test_a_saved_table_equals_the_clean_one(name, scans, table):
    scans("scans/a.nii", "scans/Müller.nii")
    clean = read_cohort(table(CLEAN))
    assert [(scan.id, scan.person) for scan in clean] == [("007", "p1"), ("Müller 2", "p2")]
    said = pytest.warns(RegflowWarning, match="Windows-1252, which gives 'Müller'")
    with said if name == "cp1252" else contextlib.nullcontext():
        assert read_cohort(table(SAVED[name][0], encoding=SAVED[name][1])) == clean


def test_ids_stay_text_from_the_cohort_to_the_results(scans, table, tmp_path):
    scans("a.nii")
    cohort = read_cohort(table("id,image,Age\n" + "".join(f"{i},a.nii,031\n" for i in IDS)))
    assert [scan.id for scan in cohort] == IDS and cohort[0].extra == {"Age": "031"}
    write_table([{"id": scan.id} for scan in cohort], tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(encoding="utf-8") as file:
        written = [row["id"] for row in csv.DictReader(file)]
    assert written == ["'" + i if i in ("=1+1", "@x") else i for i in IDS]
    assert list(read_results(tmp_path / "out.csv")["id"]) == IDS


def test_numbers_come_back_to_the_last_bit(tmp_path):
    values = np.random.default_rng(0).lognormal(0, 5, 2000)
    write_table([{"dice": value} for value in values], tmp_path / "out.csv")
    np.testing.assert_array_equal(read_results(tmp_path / "out.csv")["dice"], values)


def test_file_names_are_distinct_and_stay_in_their_folder(tmp_path):
    rng = np.random.default_rng(0)
    made = {"".join(rng.choice(list("a./\\%2F: é\n*~"), rng.integers(1, 5))) for _ in range(300)}
    ids = {*IDS, "x" * 301, *made}
    for name in map(safe_name, ids):
        (tmp_path / name).touch(exist_ok=False)
    assert len(list(tmp_path.iterdir())) == len(ids)
    assert [safe_name(i) for i in IDS[:4]] == IDS[:4]


def test_every_problem_is_in_one_message(scans, table, tmp_path):
    scans("a.nii", "cut.nii", "flat.png")
    (tmp_path / "cut.nii").write_bytes((tmp_path / "a.nii").read_bytes()[:400])
    (tmp_path / "lfs.nii.gz").write_text("version https://git-lfs.github.com/spec/v1\n")
    rows = "a,a.nii\na,a.nii\nb,gone.nii\nc,cut.nii\nd,lfs.nii.gz\ne,flat.png\nf,C:\\x.nii\ng,\n"
    with pytest.raises(InputError) as raised:
        read_cohort(table("id,image\n" + rows))
    causes = ["line 3: duplicate id 'a'", "gone.nii: no such file", "cut.nii: is truncated"]
    causes += ["Git LFS", "(8, 9), and 'a' has (8, 9, 7)", "Windows path", "no file is named"]
    assert [cause for cause in causes if cause not in str(raised.value)] == []


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,image\na,a.nii\n", "no column named 'id'.*headings are 'name', 'image'"),
        ("id,image\n", "no rows"),
        ("id,image,ID\na,a.nii,b\n", "two columns named"),
        ("id,image\na,a.nii,b\n", "3 values under 2 headings"),
        ('id,image\n"a,a.nii\nb,a.nii\n', "quotation mark"),
        ("PK\x03\x04", "save it as 'CSV UTF-8'"),
    ],
)
def test_a_table_that_cannot_be_understood(text, cause, scans, table):
    scans("a.nii")
    with pytest.raises(InputError, match=cause):
        read_cohort(table(text))


def test_a_misspelt_column_is_pointed_out(scans, table):
    scans("a.nii")
    with pytest.warns(RegflowWarning, match="'lables'.*did you mean 'labels'"):
        read_cohort(table("id,image,lables\na,a.nii,a.nii\n"))


def test_pictures_with_and_without_a_pixel_size(scans, table):
    scans("a.tif", size=0.01)
    scans("b.png")
    assert read_cohort(table("id,image,mask\na,a.tif,b.png\n"))[0].mask.name == "b.png"
    with pytest.warns(RegflowWarning, match="states no size"):
        read_cohort(table("id,image\na,a.tif\nb,b.png\n"))


def test_too_many_scans_or_pairs_name_the_limit(scans, table):
    scans("a.nii")
    with pytest.raises(InputError, match="limit of 100,000"):
        read_cohort(table("id,image\n" + "a,a.nii\n" * 1_000_000))
    with pytest.raises(InputError, match="limit is 1,000,000"):
        read_pairs(None, read_cohort(table("id,image\na,a.nii\n")) * 1001)


def test_pairs_name_their_scans_as_they_look(scans, table):
    scans("scans/a.nii", "scans/Müller.nii")
    cohort = read_cohort(table(CLEAN))
    (pair,) = read_pairs(table("moving;fixed\n007;Mu\u0308ller\u00a02\n"), cohort)
    assert (pair.fixed.id, pair.moving.id) == ("Müller 2", "007")
    with pytest.raises(InputError, match="change the zeros of '007'"):
        read_pairs(table("fixed,moving\n7,Müller 2\n"), cohort)


def test_landmarks_that_cannot_correspond(scans, table):
    scans("a.nii")
    for count in (71, 69):
        table("x,y,z\n" + "1,2,3\n" * count, f"{count}.csv")
    cohort = read_cohort(table("id,image,landmarks\na,a.nii,71.csv\nb,a.nii,69.csv\n"))
    with pytest.raises(InputError, match=r"has 69 landmarks and .* has 71"):
        read_pairs(None, cohort)


def test_sections_come_in_numeric_order(scans, table):
    scans("a.png")
    rows = "Section;Image;Mirrored\n10;a.png;WAHR\n2,0;a.png;no\n001;a.png;\n1 200;a.png;NA\n"
    found = [(row.section, row.mirrored) for row in read_sections(table(rows))]
    assert found == [(1, None), (2, False), (10, True), (1200, None)]
    with pytest.raises(InputError, match=r"(?s)duplicate section 1.*'2\.5' is not a whole number"):
        read_sections(table("section,image\n1,a.png\n01,a.png\n2.5,a.png\n"))


def test_label_tables(table):
    rows = 'label,name\n10.0,"Nucleus, left"\n"614,454,277",NA\n9007199254740993,\n'
    names = {10: "Nucleus, left", 614454277: "NA", 2**53 + 1: str(2**53 + 1)}
    assert read_label_table(table(rows)) == names
    with pytest.raises(InputError, match="decimals or thousands"):
        read_label_table(table("label;name\n2.035;Insula\n"))


@pytest.mark.filterwarnings("ignore")
def test_a_damaged_table_is_read_or_refused_by_name(scans, table):
    scans("scans/a.nii", "scans/Müller.nii")
    rng, refusals = np.random.default_rng(0), 0
    for _ in range(200):
        contents, path = bytearray(CLEAN.encode(rng.choice(["utf-8", "utf-16"]))), table("")
        for place in rng.integers(len(contents), size=2):
            contents[place] = rng.choice([*b'",;\n\0\\~\xff', rng.integers(256)])
        path.write_bytes(contents)
        try:
            assert all(scan.image.exists() for scan in read_cohort(path))
        except InputError as error:
            assert str(path) in str(error)
            refusals += 1
    assert refusals > 100
