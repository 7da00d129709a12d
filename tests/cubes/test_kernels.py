import os
import subprocess
import sys

KERNEL = """
from roadgrid.cubes import kernels

@kernels.guvectorize("f8[:], f8[:]", "(n)->(n)")
def doubled(values, out):
    out[:] = 2 * values

print("result", doubled([1.0, 2.0]))
"""


def test_workers_that_start_together_compile_a_kernel_once(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)
    environment = os.environ | {"NUMBA_DEBUG_CACHE": "1", "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, tmp_path / "kernel.py"]
    workers = [
        subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) for _ in range(3)
    ]
    said = [worker.communicate()[0] for worker in workers]
    assert all("result [2. 4.]" in text for text in said)
    assert sum("data saved" in text for text in said) == 1
