"""One tool on the lung pair with the baseline's mask, as a timed child that writes an ITK field."""

import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from results.common.child import timed
from results.common.peers import elastix_stages

FIXED, MOVING, MASK, FIELD = "baseline.mha", "followup.mha", "baseline_mask.mha", "field.nii.gz"


def _elastix() -> None:
    import itk

    spline = {
        "Registration": ["MultiResolutionRegistration"],
        "Metric": ["AdvancedMattesMutualInformation"],
        "FinalGridSpacingInPhysicalUnits": ["10"],
        "GridSpacingSchedule": ["8", "4", "2", "1"],
        "MaximumNumberOfIterations": ["500"],
    }
    start = {"AutomaticTransformInitialization": ["true"]}
    stages = elastix_stages(start, spline)
    itk.imread(MASK, itk.UC)  # ITK loads its modules on first use
    assert itk.ElastixRegistrationMethod
    with timed():
        images = [itk.imread(path, itk.F) for path in (FIXED, MOVING)]
        options = {"fixed_mask": itk.imread(MASK, itk.UC), "number_of_threads": 1}
        found = itk.elastix_registration_method(*images, parameter_object=stages, **options)[1]
    itk.imwrite(itk.transformix_deformation_field(images[1], found, output_directory="."), FIELD)


def _greedy() -> None:
    from picsl_greedy import Greedy3D

    images = f"-threads 1 -m NCC 2x2x2 -i {FIXED} {MOVING} -gm {MASK}"
    with timed():
        Greedy3D().execute(f"{images} -a -ia-image-centers -n 100x50x0 -o affine.mat")
        Greedy3D().execute(f"{images} -it affine.mat -n 100x100x50x10 -wp 0 -o dense.nii")
    Greedy3D().execute(f"-threads 1 -wp 0 -rf {FIXED} -rc {FIELD} -r dense.nii affine.mat")


def _regflow(method: str) -> None:
    import regcore
    from regcore.io import read_grey, write_warp

    def register():
        return regcore.register(FIXED, MOVING, method=method, fixed_mask=MASK, threads=1)

    register()  # loads or compiles every kernel; nothing of its result is kept
    with timed():
        found = register()
    write_warp(found.transform, read_grey(FIXED).grid, FIELD)


PEERS = {"elastix": _elastix, "greedy": _greedy}


def _main(tool: str, data: str, field: str) -> None:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name in (FIXED, MOVING, MASK):
            Path(name).symlink_to(Path(data) / name)
        if tool in PEERS:
            PEERS[tool]()
        else:
            _regflow(tool)
        shutil.move(FIELD, field)


if __name__ == "__main__":
    _main(*sys.argv[1:])
