import os
import subprocess
import sys

SCRIPT = """
import sys
from sklearn_mono._numerics.jit import jit, subroutine

@subroutine
def double(x):
    return 2 * x

@jit
def quadruple(x):
    return double(double(x))

print("numba" in sys.modules, quadruple(3))
"""


def test_a_kernel_is_compiled_at_its_first_call_and_cached_where_the_user_says(tmp_path):
    script, cache = tmp_path / "script.py", tmp_path / "cache"
    script.write_text(SCRIPT)
    environment = os.environ | {
        "NUMBA_CACHE_DIR": str(cache),
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    output = subprocess.check_output([sys.executable, script], env=environment, text=True)
    assert output.split() == ["False", "12"]
    assert list(cache.rglob("*quadruple*.nbc"))
