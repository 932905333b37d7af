"""The disk cache of the kernels."""

import shutil
import subprocess
import sys

from ctarmodels.kernels import jit

HELPER = "from jit import subroutine\n@subroutine\ndef helper(x):\n    return x + {}\n"
CALLER = """
from helper import helper
from jit import kernel
@kernel
def caller(x):
    return helper(x)
print(caller(0), len(caller.stats.cache_hits))
"""


def test_the_cache_serves_until_any_file_in_the_folder_changes(tmp_path):
    shutil.copy(jit.__file__, tmp_path)
    (tmp_path / "caller.py").write_text(CALLER)

    def value_and_hits(constant):
        (tmp_path / "helper.py").write_text(HELPER.format(constant))
        command = [sys.executable, "-B", str(tmp_path / "caller.py")]
        return subprocess.check_output(command, text=True).split()

    assert value_and_hits(1) == ["1", "0"]
    assert value_and_hits(1) == ["1", "1"]
    assert value_and_hits(2) == ["2", "0"]
