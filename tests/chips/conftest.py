import pytest

from motetrack.cli import main


@pytest.fixture(scope="session")
def init_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("init") / "mysite"
    with pytest.raises(SystemExit):
        main(["init", str(folder)])
    return folder
