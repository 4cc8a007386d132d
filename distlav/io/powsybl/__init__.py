"""CGMES, XIIDM and UCTE grids, through pypowsybl. Needs the extra `powsybl`."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory

from distlav.core.errors import file_error
from distlav.grid.model import Grid
from distlav.io.powsybl.files import checked_copy


def read_powsybl(path: str | PathLike[str]) -> Grid:
    """Read a file, plain or compressed, or a folder of CGMES profiles."""
    path = Path(path)
    with TemporaryDirectory() as folder:
        copy = checked_copy(path, Path(folder))
        try:
            import pypowsybl
        except ImportError:
            remedy = "Install it with: pip install 'distlav[powsybl]'"
            raise file_error(path, None, "reading this file needs pypowsybl", remedy) from None
        try:
            network = pypowsybl.network.load(copy)
        except pypowsybl.PyPowsyblError as error:
            reason = " ".join(str(error).replace(str(copy), path.name).split())
            remedy = "Check that it is a complete CGMES, XIIDM or UCTE model"
            problem = f"pypowsybl cannot read it ({reason:.300})"
            raise file_error(path, None, problem, remedy) from None

    from distlav.io.powsybl.network import EXPORT_STATE, build_grid  # imports pandas

    try:
        return build_grid(network, path)
    except pypowsybl.PyPowsyblError as error:
        problem = f"a tap position or another part of its state is missing ({error!s:.100})"
        raise file_error(path, None, problem, EXPORT_STATE) from None
