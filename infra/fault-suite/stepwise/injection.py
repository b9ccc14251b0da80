"""Counts the steps that the services take, and calls a fault at a chosen one. preload.c is the other end."""

import contextlib
import os
import shlex
import shutil
import socket
import struct
import subprocess
import threading

from model import Fault

GO, FAIL = b"g", b"f"


class Injector:
    def __init__(self, folder, counts):
        """`counts(kind, subject)` says whether a step is one of virtbus's work."""
        self.counts = counts
        self.socket_path = f"{folder}/injector.sock"
        library = f"{folder}/preload.so"
        source = os.path.join(os.path.dirname(__file__), "preload.c")
        subprocess.run(["gcc", "-shared", "-fPIC", "-Wall", "-Werror", "-o", library, source], check=True)
        preload = {"LD_PRELOAD": library, "FAULT_SOCKET": self.socket_path}
        programs = f"{folder}/bin"
        _wrap("qemu-img", programs, preload)
        # libuv's io_uring would take the file operations past the C library.
        self.environment = {**preload, "PATH": f"{programs}:{os.environ['PATH']}", "UV_USE_IO_URING": "0"}

    @contextlib.contextmanager
    def armed(self, number, fault):
        """Holds up the step with this number, from 1, while `fault.strike(pid)` runs. That answers GO or FAIL.

        Yields the list of the steps that were taken.
        """
        steps, errors = [], []

        def serve():
            while peer := _accept(listener):
                with peer, contextlib.suppress(ConnectionError):
                    kind, _, subject = peer.recv(8192).decode().partition(" ")
                    verdict = GO
                    if self.counts(kind, subject) and fault.can_strike(f"{kind} {subject}"):
                        steps.append(f"{kind} {subject}")
                        if len(steps) == number:
                            try:
                                verdict = fault.strike(_pid_of(peer))
                            except (Fault, OSError) as error:
                                errors.append(error)
                    peer.send(verdict)

        with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener:
            listener.bind(self.socket_path)
            listener.listen(128)
            server = threading.Thread(target=serve, daemon=True)
            server.start()
            try:
                yield steps
            finally:
                os.unlink(self.socket_path)
                listener.shutdown(socket.SHUT_RDWR)
                server.join()
        if errors:
            raise errors[0]


def _wrap(program, folder, variables):
    """virtbus gives its programs an environment of their own, so a script of the same name sets the variables."""
    os.makedirs(folder)
    settings = " ".join(f"{name}={shlex.quote(value)}" for name, value in variables.items())
    with open(f"{folder}/{program}", "w") as script:
        script.write(f'#!/bin/sh\n{settings} exec {shlex.quote(shutil.which(program))} "$@"\n')
    os.chmod(script.name, 0o755)


def _accept(listener):
    """None once the listener is shut down."""
    try:
        return listener.accept()[0]
    except OSError:
        return None


def _pid_of(peer):
    pid, _, _ = struct.unpack("3i", peer.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
    return pid
