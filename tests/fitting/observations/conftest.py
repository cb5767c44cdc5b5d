import pytest

from jaxid.fitting.observations.reading import read_data


@pytest.fixture
def write(tmp_path):
    def call(name, text, encoding="utf-8"):
        (path := tmp_path / name).write_bytes(text.encode(encoding))
        return path

    return call


@pytest.fixture
def read(write):
    def call(text, states="xy", **options):
        return read_data(write("d.csv", text), list(states), **options)

    return call
