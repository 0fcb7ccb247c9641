"""cpmss as one zipapp (`.pyz`), which a board runs without installing anything."""

from __future__ import annotations

import io
import zipfile

from cpmss.files import package_files

# The board cannot use cpmss_rtl, but with it a command that needs Amaranth can say so.
PACKAGES = ("cpmss", "cpmss_rtl", "cpmss_pynq", "cpmss_paper", "cpmss_cli")
_MAIN = b"from cpmss_cli.main import main\n\nraise SystemExit(main())\n"


def zip_application() -> bytes:
    """The files of the running cpmss. Equal sources give equal bytes."""
    sources = {"__main__.py": _MAIN, **package_files(*PACKAGES)}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in sorted(sources):
            # A bare ZipInfo has a fixed date.
            archive.writestr(zipfile.ZipInfo(name), sources[name], zipfile.ZIP_DEFLATED)
    return buffer.getvalue()
