"""The files of the CAMB that Python imports. An edited copy has the stock version number."""

import hashlib
import importlib.util
from pathlib import Path


def camb_files() -> list[Path]:
    """Its code, its compiled library and its tables. CAMB is not imported."""
    spec = importlib.util.find_spec("camb")
    folders = (spec and spec.submodule_search_locations) or []
    return sorted(path for folder in folders for path in Path(folder).iterdir() if path.is_file())


def camb_digest() -> str:
    digest = hashlib.sha256()
    for path in camb_files():
        digest.update(path.read_bytes())
    return digest.hexdigest()
