"""One host whose services run apart, and the killing of them."""
import contextlib
import json
import os
import shutil
import signal
import subprocess
import threading
import time

from model import PATIENCE, Fault

VIRTBUS = os.path.abspath(os.environ.get("VIRTBUS", "infra/virtbus"))
# The workload does not call these, so they share a process.
UNUSED = "cluster interface-driver nodedev-driver test-driver scheduler"
PROCESSES = ["bus", "logd", "lockd", "secret-driver", "storage-driver", "network-driver", "qemu-driver", "lxc-driver",
             "gateway", UNUSED]
# For a brief run, in which starting a process is most of the cost.
FEW_PROCESSES = ["bus gateway", "logd lockd secret-driver storage-driver network-driver", "qemu-driver lxc-driver"]
RECOVERING = 3


class Service:
    def __init__(self, names, root, log, environment):
        self.names, self.root, self.log = names, root, log
        self.environment = {**os.environ, **environment}
        self.start()

    def start(self):
        argv = [VIRTBUS, "serve", *self.names.split(), "--root", self.root, "--http", "off"]
        self.process = subprocess.Popen(argv, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=self.log,
                                        env=self.environment)
        self.ready, self.started = False, time.monotonic()

    def await_ready(self):
        if not self.ready:
            timer = threading.Timer(PATIENCE, self.process.kill)
            timer.start()
            self.ready = b"is ready" in self.process.stdout.readline()
            timer.cancel()
        if not self.ready or self.process.poll() is not None:
            raise Fault(f"{self.names} ended by itself, or did not get ready")

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process.stdout.close()


class Host:
    def __init__(self, folder, log, processes):
        self.processes, self.victims = processes, ["nats-server", *processes]
        self.folder, self.root = folder, f"{folder}/root"
        # Cgroups have no namespace to be private in, so ours are told by their partition.
        self.partition = f"/faults-{os.urandom(4).hex()}"
        self.log = open(log, "a")
        self.services = {}
        # More variables for the services.
        self.environment = {}

    def start(self, probed):
        if probed and os.path.isdir(probed):
            shutil.copytree(probed, f"{self.root}/cache")
        for names in self.processes:
            self.services[names] = Service(names, self.root, self.log, self.environment)
            if "bus" in names.split():
                self.await_ready()
        self.await_ready()

    def uri(self, driver):
        return f"{driver}:///system?socket={self.root}/run/libvirt-sock"

    def note(self, text):
        print(f"{time.time() * 1000:.0f} {text}", file=self.log, flush=True)

    def await_ready(self):
        for service in self.services.values():
            service.await_ready()

    def await_ready_for(self, victim):
        """All but the latest to be killed, which may go on recovering meanwhile unless every call needs them."""
        latest = sorted(self.services, key=lambda names: self.services[names].started)[-RECOVERING:]
        for names, service in self.services.items():
            if names not in latest or names == victim or {"bus", "gateway"} & set(names.split()):
                service.await_ready()

    def kill(self, victim):
        """Sends SIGKILL, and starts the victim again without waiting for it. The bus service restarts nats-server."""
        if victim != "nats-server":
            service = self.services[victim]
            if service.process.poll() is not None:
                raise Fault(f"{victim} ended by itself")
            service.kill()
            return service.start()
        deadline = time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            with open(f"{self.root}/run/bus.json") as file:
                pid = json.load(file)["process"]["pid"]
            with contextlib.suppress(FileNotFoundError, ProcessLookupError), open(f"/proc/{pid}/cmdline") as file:
                if f"{self.root}/run/nats.conf" in file.read():
                    return os.kill(pid, signal.SIGKILL)
            time.sleep(0.02)
        raise Fault("nats-server did not come back")

    def stop(self):
        for service in self.services.values():
            service.kill()
