"""Compiles a worker's kernels ahead of its start. Each function says what it has done."""

import asyncio
import os
import tempfile
from pathlib import Path

from numba.core.codegen import get_host_cpu_features

from glycostream_models.kernels import files
from glycostream_models.kernels.processors import portable_cpus, runnable_cpus
from glycostream_models.serving import ModelError, load_models
from glycostream_streams.settings import SiteSettings
from glycostream_streams.worker.compiling import CompileError, compile_kernels


def compile_for_this_cpu() -> str:
    """Fill the cache. Raises CompileError."""
    folders = files.cache_folders()
    _require_writable(folders, "set NUMBA_CACHE_DIR")
    folder = _store(asyncio.run(compile_kernels(_site())), folders)
    return f"The kernels for this machine are in {folder}"


def compile_for_any_cpu() -> str:
    """Put kernels in the installation, for any user and any CPU. Raises CompileError."""
    _require_writable([files.INSTALLED], "run this as the user who installed glycostream")
    # Compiling a kernel runs it.
    cpus = [each for each in portable_cpus() if each in runnable_cpus(get_host_cpu_features())]
    with tempfile.TemporaryDirectory() as cache:
        _store(asyncio.run(_compile_for_each(cpus, cache)), [files.INSTALLED])
    files.remove_unused(files.INSTALLED)
    done = f"The kernels for {' and '.join(cpus)} CPUs are in {files.INSTALLED}"
    if left_out := [each for each in portable_cpus() if each not in cpus]:
        done += f"\nThose for {left_out[0]} are faster, but this machine cannot make them"
    return done


async def _compile_for_each(cpus: list[str], cache: str) -> dict[str, bytes]:
    env = {"NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": os.environ.get("NUMBA_CACHE_DIR") or cache}
    site = _site()
    jobs = (compile_kernels(site, env | {"NUMBA_CPU_NAME": each}) for each in cpus)
    return {name: data for each in await asyncio.gather(*jobs) for name, data in each.items()}


def _site() -> SiteSettings:
    """Check that the models load: a worker goes on without them, and would leave kernels out."""
    site = SiteSettings()
    try:
        load_models(site.model_dir)
    except ModelError as error:
        raise CompileError(str(error)) from None
    return site


def _require_writable(folders: list[Path], advice: str) -> None:
    if not any(map(files.is_writable, folders)):
        raise CompileError(f"cannot write to {' or '.join(map(str, folders))}; {advice}")


def _store(kernels: dict[str, bytes], folders: list[Path]) -> Path:
    written = [files.write(folders, name, data) for name, data in kernels.items()]
    if not written:
        raise CompileError("no kernel was compiled; is NUMBA_DISABLE_JIT set?")
    if written[0] is None or None in written:
        raise CompileError(f"cannot write to {folders[0]}; is the disk full?")
    return written[0]
