"""Which tbsim this is. The version alone does not tell two checkouts apart."""

import hashlib
from pathlib import Path

from tbsim.version import __version__


def _digest() -> str:
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    paths = [*package.rglob("[!.]*.py"), *package.glob("model/builtin/[!.]*.yaml")]
    for name in sorted(path.relative_to(package).as_posix() for path in paths):
        # A checkout on Windows may have other line ends.
        text = (package / name).read_bytes().replace(b"\r\n", b"\n")
        digest.update(name.encode() + hashlib.sha256(text).digest())
    return digest.hexdigest()[:12]


# Taken at import, since a worker goes on running the code that it loaded after the files change.
FINGERPRINT = f"tbsim {__version__} (sources {_digest()})"
