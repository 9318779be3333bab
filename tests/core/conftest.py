import pytest

from ibmi_cli import core


@pytest.fixture(scope="module", params=[2, 4, 8], ids="width {}".format)
def every_width(request):
    """Each variant of the vector code that this processor can run."""
    if not core.native:
        pytest.skip("the core is off or missing")
    try:
        if core.native.use_width(request.param) != request.param:
            pytest.skip("the processor has no such vectors")
        yield
    finally:
        core.native.use_width(core.width)
