import shutil

import pytest

from regcore.errors import InputError
from workflows.labelling.inputs import atlases_for
from workflows.tables import read_cohort


def test_a_scan_and_its_rescans_are_not_its_own_atlases(study):
    shutil.copy(study.folder / "scan1.tif", study.folder / "copy.tif")
    header = "id,image,person"
    atlases = study.table("a", ["a,scan1.tif,p", "b,scan2.tif,p", "c,scan3.tif,"], header)
    rows = ["copy,copy.tif,", "rescan,scan4.tif,p", "c,scan5.tif,"]
    offered = atlases_for(read_cohort(study.table("t", rows, header)), read_cohort(atlases))
    ids = {target: "".join(atlas.id for atlas in some) for target, some in offered.items()}
    assert ids == {"copy": "c", "rescan": "c", "c": "ab"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fusion": "jiont"}, "did you mean 'joint'"),
        ({"fusion": []}, "at least one fusion"),
        ({"best": 0}, "--best"),
        ({"structure": "10,998"}, "no atlas has the label 998"),
        ({"structure": 0}, "background"),
        ({"structure": "thalamus"}, "names need --label-table"),
        ({"out": "."}, r"\.csv.*give another --out"),
    ],
)
def test_refusals_come_before_any_work(finished, options, message):
    with pytest.raises(InputError, match=message):
        finished.fuse(**{"out": "refused"} | options)
    assert not (finished.folder / "refused").exists()


def test_tables_that_cannot_be_used(study, cli, cohort):
    unlabelled = study.table("bare", ["scan1,scan1.tif"], "id,image")
    for atlases, targets, message in [
        (unlabelled, study.targets, "labels"),
        (study.table("only", [1]), unlabelled, "'scan1' has no atlas"),
        (cohort, study.targets, "2D and 3D"),
    ]:
        call = cli("fuse", atlases, targets, "--out", study.folder / "refused")
        assert call.status == 2
        assert message in call.err
