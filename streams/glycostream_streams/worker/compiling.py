"""Compiles the kernels in a child process: a thread would hold the interpreter while lows wait.

The child sends the machine code back through a pipe, so no folder has to be writable.
"""

import asyncio
import logging
import os
import pickle
import sys
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Final

from glycostream_models.interface import Models
from glycostream_models.kernels.cache import in_memory
from glycostream_streams.runtime.health import Health
from glycostream_streams.settings import SiteSettings
from glycostream_streams.worker.models import load_kernels, prepare_models

_LONGEST_S: Final = 3600.0  # Enough on a small share of a core.
_FIRST_RETRY_S: Final = 15.0
_LONGEST_RETRY_S: Final = 900.0
_QUOTED_CHARACTERS: Final = 2000

log = logging.getLogger(__name__)


class CompileError(Exception):
    """The child process did not give every kernel."""


async def compile_and_load(site: SiteSettings, models: Models, health: Health) -> None:
    """Return once every kernel is loaded, however many tries that takes."""
    health.report("kernels", "compiling; only threshold alerts run")
    pause_s = _FIRST_RETRY_S
    while True:
        try:
            in_memory.update(await compile_kernels(site))
            if missing := await asyncio.to_thread(load_kernels, site, models):
                raise CompileError(f"the compiler did not give {missing}")
        except CompileError as error:
            log.critical("NO FORECASTS OR NIGHT RISKS until the kernels compile: %s", error)
            health.report("kernels", "the compiler failed; only threshold alerts run")
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_RETRY_S)
        else:
            health.report("kernels", None)
            return


async def compile_kernels(site: SiteSettings, env: Mapping[str, str] = {}) -> dict[str, bytes]:
    """Give the machine code of a worker's kernels, by name. Raises CompileError."""
    own = SiteSettings.model_construct(**{k: getattr(site, k) for k in SiteSettings.model_fields})
    pipe = asyncio.subprocess.PIPE
    try:
        child = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", __name__, str(os.getpid())),
            stdin=pipe,
            stdout=pipe,
            stderr=pipe,
            env={**os.environ, **env},
            start_new_session=True,  # Ctrl-C is for the parent, which then ends it.
        )
    except OSError as error:
        raise CompileError(f"the compiler could not be started: {error.strerror}") from None
    try:
        async with asyncio.timeout(_LONGEST_S):
            kernels, said = await child.communicate(pickle.dumps(own))
    except TimeoutError:
        raise CompileError(f"the compiler took over {_LONGEST_S:g} s") from None
    finally:
        with suppress(ProcessLookupError):
            child.kill()
        await child.wait()
    if child.returncode:
        last_words = said.decode(errors="replace").strip()[-_QUOTED_CHARACTERS:]
        raise CompileError(f"the compiler ended with status {child.returncode}. {last_words}")
    return dict(pickle.loads(kernels))


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def _main() -> None:
    threading.Thread(target=_end_with, args=[int(sys.argv[1])], daemon=True).start()
    with os.fdopen(os.dup(1), "wb") as to_parent:
        os.dup2(2, 1)  # So that nothing that is printed can spoil the answer.
        site = pickle.load(sys.stdin.buffer)
        # The engine reports an error and carries on, so look for what it left uncompiled.
        if missing := load_kernels(site, prepare_models(site)):
            sys.exit(f"{missing} does not compile")
        pickle.dump(in_memory, to_parent)


if __name__ == "__main__":
    _main()
