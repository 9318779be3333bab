import pytest

from tests.cluster.clusters import Cluster


@pytest.fixture(scope="package")
def cluster():
    with Cluster(workers=2) as started:
        yield started


@pytest.fixture(autouse=True)
def folder(here):
    return here
