import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest


def run_together(devices, *commands):
    environment = {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(devices)}
    environment |= {"NPROC": "1"} if commands[1:] else {}
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "tests.driver.on_devices", *map(str, command)],
            cwd=Path(__file__).parents[2],
            env=os.environ | environment,
            stderr=subprocess.PIPE,
            text=True,
        )
        for command in commands
    ]
    try:
        for process in processes:
            errors = process.communicate(timeout=240)[1]
            assert process.returncode == 0, errors
    finally:
        for process in processes:
            process.kill()


@pytest.mark.slow
@pytest.mark.parametrize("case", ["sweep", "sharded", "samples"])
def test_four_devices(case):
    run_together(4, [case])


@pytest.mark.slow
def test_two_processes():
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    run_together(1, ["distributed", port, 0], ["distributed", port, 1])
