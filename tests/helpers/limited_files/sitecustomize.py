"""On a process's path, this takes its links away, and as its environment says, locks and node."""

import errno
import fcntl
import os
import socket
import sys


def failing(name):
    def call(*arguments, **options):
        number = getattr(errno, name)
        raise OSError(number, os.strerror(number))

    return call


os.link = os.symlink = failing("EPERM")
if os.environ.get("LOCK_ERROR"):
    fcntl.flock = fcntl.lockf = failing(os.environ["LOCK_ERROR"])
if os.environ.get("NODE_NAME"):
    socket.gethostname = lambda: os.environ["NODE_NAME"]
if os.path.basename(sys.orig_argv[1]) == "hymp":
    from turbohymp_cli.campaign.results import writer_lock

    writer_lock.BEAT_SECONDS, writer_lock.PATIENCE_SECONDS = 0.1, 3
