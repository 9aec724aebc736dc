"""A script works when its processes are spawned, as on Windows and macOS."""

import subprocess
import sys

SCRIPT = """
import multiprocessing, warnings
import bayessev as bs

def fit(seed):
    warnings.simplefilter("ignore", bs.BayessevWarning)
    crashes = bs.datasets.nass_cds().dropna().head(500)
    return bs.Ordered("severity ~ belted").sample(crashes, seed=seed, draws=50, chains=2)

if __name__ == "__main__":
    multiprocessing.set_start_method("spawn")
    with multiprocessing.Pool(1) as pool:
        elsewhere = pool.apply_async(fit, (3,))
        print(fit(3).summary().equals(elsewhere.get().summary()))
"""


def test_a_spawned_process_gives_the_same_fit(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(SCRIPT)
    result = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert result.stdout.strip() == "True"
