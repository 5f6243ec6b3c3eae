"""A one-node SLURM whose configuration, key, sockets and state are all in one private folder."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from tools.launching import call, started

CORES = 2
PATIENCE = 600  # seconds

_CONFIGURATION = """\
ClusterName=parbec
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
# A requeued job waits until its old credential has expired.
AuthInfo=socket={folder}/munge.socket,cred_expire=10
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
TmpFS={folder}
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SchedulerParameters=sched_interval=1,batch_sched_delay=0
MinJobAge=3600
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs={cores} RealMemory=8192
PartitionName=trial Nodes=localhost Default=YES
"""


def wait_for(condition: Callable[[], object], what: str, seconds: float = PATIENCE) -> None:
    """Poll until the condition holds, or raise after that many seconds."""
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise RuntimeError(f"waited {seconds} s in vain for {what}")
        time.sleep(0.25)


@contextlib.contextmanager
def private_slurm(folder: Path) -> Iterator[None]:
    """Run munge and the SLURM daemons within a block."""
    if [line.split()[0] for line in call("ip", "-brief", "link", "show", "up").splitlines()] != ["lo"]:
        raise RuntimeError(
            "this network reaches beyond loopback; use scripts/test-slurm, which makes one that does not"
        )
    for name in [name for name in os.environ if name.startswith(("SLURM_", "SBATCH_", "SQUEUE_", "SCANCEL_"))]:
        del os.environ[name]
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    (folder / "slurm.conf").write_text(_CONFIGURATION.format(folder=folder, cores=CORES))
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")  # version 2 would call on systemd
    (folder / "munge.key").touch(0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    for name in ("state", "spool"):
        (folder / name).mkdir()

    files = {"key-file": "key", "socket": "socket", "pid-file": "pid", "seed-file": "seed"}
    munge = [f"--{option}={folder}/munge.{suffix}" for option, suffix in files.items()]
    with contextlib.ExitStack() as stack:
        # munged wants its socket's folder open to all users, but only root need reach this one: hence --force.
        stack.enter_context(_daemon(folder, "munged", "--foreground", "--force", *munge))
        wait_for((folder / "munge.socket").exists, "munged", 30)
        stack.enter_context(_daemon(folder, "slurmctld", "-D"))
        stack.enter_context(_daemon(folder, "slurmd", "-D", "-N", "localhost"))
        wait_for(lambda: call("sinfo", "--noheader", "--format=%T").strip() == "idle", "the node", 60)
        stack.callback(cancel_jobs)
        yield


@contextlib.contextmanager
def configured(setting: str) -> Iterator[None]:
    """The cluster with one more line in its slurm.conf."""
    path = Path(os.environ["SLURM_CONF"])
    usual = path.read_text()
    path.write_text(f"{usual}{setting}\n")
    try:
        call("scontrol", "reconfigure")
        yield
    finally:
        path.write_text(usual)
        call("scontrol", "reconfigure")


def cancel_jobs() -> None:
    """Cancel all jobs of the private SLURM, and wait for them to end."""
    if jobs := call("squeue", "--noheader", "--format=%A").split():
        call("scancel", *jobs)
        wait_for(lambda: not call("squeue", "--noheader"), "the cancelled jobs to end", 90)


@contextlib.contextmanager
def _daemon(folder: Path, name: str, *arguments: str) -> Iterator[None]:
    log = folder / f"{name}.log"
    with log.open("w") as file, started([f"/usr/sbin/{name}", *arguments], stdout=file, stderr=file):
        try:
            yield
        except RuntimeError:
            print(f"The end of {log.name}:", *log.read_text().splitlines()[-15:], sep="\n")
            raise
