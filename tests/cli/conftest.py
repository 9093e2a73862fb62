import shutil

import pytest
import reference as ref


@pytest.fixture
def case(tmp_path, monkeypatch):
    """Copies a shared example's files into the working folder."""

    def enter(name):
        for path in (ref.data_file("../cases") / name).iterdir():
            shutil.copyfile(path, tmp_path / path.name)
        monkeypatch.chdir(tmp_path)

    return enter
