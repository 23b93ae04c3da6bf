"""What the benchmarks share: timing, peak memory, and a verdict on each target."""

import resource
import subprocess
import sys
import time

import numpy as np

missed = []


def seconds(work, repeats=3):
    """The best wall time of a few calls."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def cpu_seconds(*works, repeats=3):
    """The best time of each, taken in turn so that all meet the same load."""
    times = np.zeros((repeats, len(works)))
    for i, j in np.ndindex(times.shape):
        start = time.process_time()
        works[j]()
        times[i, j] = time.process_time() - start
    return times.min(axis=0)


def in_new_process(code):
    """The wall time and the peak memory in MB of Python code, start-up included."""
    peak = "import measure, sys; print(measure.peak_mb(), file=sys.stderr)"
    program = (
        f"import sys; sys.path.append({sys.path[0]!r})\ntry:\n exec({code!r})\nfinally:\n {peak}"
    )
    start = time.perf_counter()
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    if run.returncode:
        sys.exit(run.stderr)
    return time.perf_counter() - start, float(run.stderr.split()[-1])


def peak_mb():
    """This process's peak resident memory."""
    if sys.platform == "linux":  # there, ru_maxrss is inherited from the parent
        with open("/proc/self/status") as status:  # noqa: PTH123
            return next(int(line.split()[1]) for line in status if "VmHWM" in line) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def check(label, value, at_most=None, at_least=None):
    """Print a figure beside its target."""
    met = value <= at_most if at_least is None else value >= at_least
    target = f"at most {at_most:g}" if at_least is None else f"at least {at_least:g}"
    print(f"{label}: {value:.3g} ({target}){'' if met else '  MISSED'}", flush=True)
    missed.extend([] if met else [label])


def finish():
    """Exit with 1 if a target was missed."""
    sys.exit(bool(missed))


def grown(n, seed=0):
    """The paper's scenario with n users, and the server and the fleet grown in step."""
    import vfec_cvx as vf

    scenario, factor = vf.paper_scenario(n_users=n, seed=seed), n / 100
    server = {"server.capacity": 300 * factor, "server.capacitance": 0.01 / factor}
    return scenario.replace(server | {"fleet.count": scenario.fleet.count * factor})
