"""Runs the tests side by side, for scripts/test. This is the only place where a test is run again.

    suite.py RERUNS_FILE [MARK | --quick | --wheel]

The name of each test that is run again goes into the file. With a mark, only the live tests that have it are run.
With --quick, only the tests that are not live are. With --wheel, those in tests/wheel are.
"""

import os
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

# Most of a live test is waiting, but a lab's software screen needs a good part of a core.
LABS = 2
OTHER_PROCESSES = 2
# With no lab to leave room for, there is a process to a core. Past eight, the longest test sets the time.
QUICK_PROCESSES = min(len(os.sched_getaffinity(0)), 8)
SCRIPTS = Path(__file__).resolve().parent.parent / "scripts"
LAB = [SCRIPTS / "virtual-lab"]
AT_IDLE = ["chrt", "--idle", "0"]
PYTEST = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider"]


class Suite:
    def __init__(self, folder, lab):
        self.folder = folder
        self.lab = lab
        self.processes = []

    def run(self, title, command, **options):
        """Gives the exit code. The output is printed in one piece."""
        # Not a pipe, which a stray child could hold open.
        with tempfile.TemporaryFile("w+", errors="replace") as log:
            process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **options)
            self.processes.append(process)
            code = process.wait()
            log.seek(0)
            print(f"\n# {title}\n{log.read()}", end="", flush=True)
        return code

    def run_in_lab(self, title, *arguments):
        # A new session has a full share of the cores, where ours has the smallest: see scripts/aside.
        return self.run(title, [*self.lab, *PYTEST, *arguments], start_new_session=True)

    def queue(self, name):
        (self.folder / name).mkdir(exist_ok=True)
        return f"--queue={self.folder / name}"

    def run_live(self, number, marks):
        """Gives the tests that failed, or None if something other than a test did."""
        failures = self.folder / f"failures-{number}"
        failures.touch()
        code = self.run_in_lab(f"Live tests, lab {number}", "-m", marks, self.queue("live"), f"--failures={failures}")
        failed = sorted(set(failures.read_text().splitlines()))
        return failed if code == (1 if failed else 0) else None

    def run_others(self, first_command, is_beside_labs):
        has_passed = True
        if first_command:
            has_passed = self.run(" ".join(first_command), [*AT_IDLE, *first_command]) == 0
        command = [*AT_IDLE, *PYTEST, "-m", "not live and not install", self.queue("others")]
        code = self.run("Tests that use no real time", command)
        if is_beside_labs:
            # Not sooner, since it would take as large a share of the cores as those tests.
            keep_awake = [SCRIPTS / "keep-awake", str(os.getpid())]
            self.processes.append(subprocess.Popen(keep_awake, stdout=subprocess.DEVNULL))
        return code == 0 and has_passed

    def run_all(self, reruns_file, mark=None, rust_tests=()):
        """Gives whether all have passed."""
        marks = f"live and {mark}" if mark else "live"
        is_quick = mark == "--quick"
        other_processes = QUICK_PROCESSES if is_quick else OTHER_PROCESSES
        with ThreadPoolExecutor(LABS + other_processes) as pool:
            labs = []
            if not is_quick:
                for number in range(LABS):
                    labs.append(pool.submit(self.run_live, number + 1, marks))
            others = []
            if is_quick or not mark:
                for number in range(other_processes):
                    first_command = rust_tests if number == 0 else ()
                    others.append(pool.submit(self.run_others, first_command, not is_quick))
        has_passed = all(other.result() for other in others)
        failed = []
        for lab in labs:
            if lab.result() is None:
                has_passed = False
            else:
                failed += lab.result()
        if failed:
            reruns_file.write_text("".join(f"{name}\n" for name in failed))
            code = self.run_in_lab("Live tests that failed above, once more and alone", *failed)
            has_passed = has_passed and code == 0
        return has_passed

    def stop(self, *_):
        """The labs are in sessions of their own, which no signal to ours reaches."""
        for process in self.processes:
            if process.poll() is None and os.getpgid(process.pid) == process.pid:
                os.killpg(process.pid, signal.SIGTERM)
        os._exit(130)


def main(reruns_file, mark=None):
    with tempfile.TemporaryDirectory() as folder:
        suite = Suite(Path(folder), LAB)
        signal.signal(signal.SIGTERM, suite.stop)
        signal.signal(signal.SIGINT, suite.stop)
        if mark == "--wheel":
            os.environ["PYTEST_ADDOPTS"] = "--override-ini=testpaths=tests/wheel"
            has_passed = suite.run_all(Path(reruns_file))
        else:
            has_passed = suite.run_all(Path(reruns_file), mark, ["cargo", "test", "--locked", "--quiet"])
        return 0 if has_passed else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
