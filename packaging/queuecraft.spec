"""PyInstaller's recipe, which bundle.py runs."""

import shutil
import subprocess
import sys
from pathlib import Path

sys.path.insert(0, SPECPATH)

import bundle_contents as contents
import notices
from environment import ROOT, assemble

source = assemble("bundled")

analysis = Analysis(
    [str(source / "queuecraft" / "designer" / "launch.py")],
    pathex=[str(source)],
    hiddenimports=list(contents.own_modules(source)),
    datas=contents.own_data(source),
    excludes=contents.unwanted_modules(),
    hooksconfig={"matplotlib": {"backends": ["Agg", "PDF", "SVG"]}},
    module_collection_mode=dict.fromkeys(contents.kernel_modules(source), "py"),
)
analysis.binaries, analysis.datas = contents.pruned(analysis.binaries, analysis.datas)
# This hook gives each process an empty matplotlib cache, so each would list the system's fonts anew.
analysis.scripts = [script for script in analysis.scripts if script[0] != "pyi_rth_mplconfig"]

program = EXE(
    PYZ(analysis.pure),
    analysis.scripts,
    exclude_binaries=True,
    name="queuecraft",
    upx=False,
    hide_console="hide-early" if sys.platform == "win32" else None,
)
folder = Path(COLLECT(program, analysis.binaries, analysis.datas, name="queuecraft", upx=False).name)

notices.write(folder / "licences", [*analysis.scripts, *analysis.pure, *analysis.binaries, *analysis.datas])
if sys.platform == "linux":
    # Only these: stripping breaks the libraries that wheels have patched, such as OpenBLAS.
    patterns = ("libpython*", "python3*/lib-dynload/*", "llvmlite/binding/*.so")
    subprocess.call(
        ["strip", "--strip-unneeded", *(f for p in patterns for f in folder.glob(f"_internal/{p}"))]
    )
    shutil.copytree(ROOT / "packaging" / "linux", folder, dirs_exist_ok=True)
    shutil.copy(ROOT / "resources" / "icons" / "app.svg", folder / "queuecraft.svg")
