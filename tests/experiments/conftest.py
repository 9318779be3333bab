from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def config():
    """Writes a config of version 1 and gives its path."""

    def write(text, name="trial"):
        path = Path(f"{name}.yaml")
        path.write_text(f"version: 1\n{text}\n", encoding="utf-8")
        return str(path)

    return write
