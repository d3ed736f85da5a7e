"""Tasks for the workers' tests. A spawned process must be able to import them."""

import os
import time

from queuecraft.network.errors import NoSteadyStateError


def pid(channel):
    return os.getpid()


def count_until_stopped(channel):
    count = 0
    while not channel.stop_asked.wait(0.005):
        count += 1
        channel.report(count)
    return count


def hang(channel):
    channel.report("hanging")
    time.sleep(3600)


def die(channel):
    os._exit(1)


def refuse(channel):
    raise NoSteadyStateError("Disk is overloaded.", ["Disk"])


def divide_by_zero(channel):
    return 1 / 0
