"""For meson.build: list the package's files that are not installed, or copy the others to the build folder."""

import shutil
import sys
from pathlib import Path

UNWANTED = "*.pxd", "*.pxi", "*.pyx", "*.pyc", "*.h", "meson.build"

command, source, *build = sys.argv[1:]
package = Path(source, "sigjit")
if command == "unwanted":
    print(*[path.relative_to(package).as_posix() for pattern in UNWANTED for path in package.rglob(pattern)])
else:
    shutil.copy2(Path(source, "iisignature.py"), *build)
    shutil.copytree(package, Path(*build, "sigjit"), ignore=shutil.ignore_patterns(*UNWANTED), dirs_exist_ok=True)
