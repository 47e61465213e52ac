"""A real Kubernetes control plane on loopback. It has no node, so its pods stay pending."""

import json
import secrets
import subprocess
from contextlib import ExitStack

from glycostream.tools import local
from tests.support.programs import require_program

_PROGRAMS = ("etcd", "kube-apiserver", "kube-controller-manager", "kubectl", "openssl")


class ControlPlane(ExitStack):
    """etcd, the API server and the controller manager."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self._programs = {name: require_program(name) for name in _PROGRAMS}
        # Nothing of ours, such as a kubeconfig or a proxy, may lead to another server.
        self._env = {"HOME": str(folder), "KUBECONFIG": str(folder / "kubeconfig")}

    def start(self):
        port, token, key = local.free_port(), secrets.token_hex(16), "service-accounts.key"
        (self.folder / "tokens.csv").write_text(f"{token},admin,admin,system:masters\n")
        self._write_kubeconfig(port, token)
        self._process("openssl", "genrsa", "-out", key, "2048").run()
        etcd, peer = (f"http://127.0.0.1:{local.free_port()}" for _ in range(2))
        self._start(
            "etcd",
            "--data-dir=etcd",
            *(f"--{each}-client-urls={etcd}" for each in ("listen", "advertise")),
            *(f"--{each}-peer-urls={peer}" for each in ("listen", "initial-advertise")),
            f"--initial-cluster=default={peer}",
        )
        server = self._start(
            "kube-apiserver",
            f"--etcd-servers={etcd}",
            *(f"--{each}-address=127.0.0.1" for each in ("bind", "advertise")),
            f"--secure-port={port}",
            "--endpoint-reconciler-type=none",
            "--cert-dir=certificates",
            "--token-auth-file=tokens.csv",
            "--service-account-issuer=glycostream-tests",
            *(f"--service-account-{each}-file={key}" for each in ("key", "signing-key")),
        )
        server.wait_until(lambda: self.kubectl("get", "--raw=/readyz").returncode == 0)
        self._start(
            "kube-controller-manager",
            "--kubeconfig=kubeconfig",
            "--secure-port=0",
            "--leader-elect=false",
            "--flex-volume-plugin-dir=plugins",
        )
        return self

    def kubectl(self, *words):
        command = [self._programs["kubectl"], *words]
        return subprocess.run(
            command, env=self._env, stdin=subprocess.DEVNULL, capture_output=True, text=True
        )

    def get(self, kind, namespace):
        done = self.kubectl("get", kind, f"--namespace={namespace}", "--output=json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)["items"]

    def _process(self, name, *words):
        command, log_path = [self._programs[name], *words], self.folder / f"{name}.log"
        return local.Process(name, command, log_path, env=self._env, cwd=self.folder)

    def _start(self, name, *words):
        return self.enter_context(self._process(name, *words))

    def _write_kubeconfig(self, port, token):
        cluster = {
            "server": f"https://127.0.0.1:{port}",
            "certificate-authority": "certificates/apiserver.crt",
        }
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": "test", "cluster": cluster}],
            "users": [{"name": "test", "user": {"token": token}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
            "current-context": "test",
        }
        (self.folder / "kubeconfig").write_text(json.dumps(config))
