import pytest
from sbml_documents import document, solve

from pyide import Model


@pytest.fixture
def read(tmp_path):
    def read(text):
        path = tmp_path / "model.xml"
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        model = Model.from_sbml(path)
        assert Model(str(model)) == model
        return model

    return read


@pytest.fixture
def run(read):
    def run(*elements, **attributes):
        return solve(read(document(*elements, **attributes)))

    return run
