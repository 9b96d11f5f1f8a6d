import signal
import subprocess
import sys
import time

import pytest
from child_work import doubling, leaving

from stlopt.processes import CAN_FORK, Child, ChildDiedError, after

STARTS = [Child.spawned, *[Child.forked] * CAN_FORK]


@pytest.mark.parametrize("start", STARTS)
def test_a_child_answers_requests_and_passes_on_its_error(start):
    with start(doubling) as child:
        child.request(21)
        assert next(child.results()) == 42
        assert list(child.results(until=after(0.01))) == []
        child.request(None)
        with pytest.raises(TypeError, match="unsupported operand"):
            next(child.results())


@pytest.mark.parametrize("start", STARTS)
def test_a_death_comes_with_its_exit_code(start):
    with start(leaving) as child, pytest.raises(ChildDiedError, match="exit code 7"):
        next(child.results())


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_no_child_or_grandchild_outlives_a_killed_parent():
    code = """
import os, time
from stlopt.processes import Child
def middle(parent):
    parent.send([os.getpid(), Child.forked(lambda _: time.sleep(600)).pid])
    time.sleep(600)
print(*next(Child.forked(middle).results()), flush=True)
time.sleep(600)
"""

    def running(pid):
        try:
            with open(f"/proc/{pid}/stat") as status:
                return status.read().rpartition(")")[2].split()[0] != "Z"
        except (FileNotFoundError, ProcessLookupError):
            return False

    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as parent:
        descendants = [int(each) for each in parent.stdout.readline().split()]
        assert [running(pid) for pid in descendants] == [True, True]
        parent.send_signal(signal.SIGKILL)
    given_up = after(60)
    while any(map(running, descendants)) and not given_up():
        time.sleep(0.01)
    assert not any(map(running, descendants))
