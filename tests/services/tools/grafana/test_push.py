"""`glycostream grafana`, against a stand-in for Grafana's HTTP API on loopback."""

import pytest
from fastapi import FastAPI, Request
from fastapi.responses import HTMLResponse, JSONResponse
from typer.testing import CliRunner

from glycostream.cli import build_app
from glycostream.tools import local
from tests.support.dashboards import DASHBOARDS
from tests.support.ward import serving

TOKEN = "glsa_secret"


@pytest.fixture(scope="module")
def grafana():
    """Grafana under /grafana, and under /proxy a sign-in page that answers everything."""
    app, folders, saved = FastAPI(), [], {}

    @app.middleware("http")
    async def guard(request, onward):
        if request.url.path.startswith("/proxy"):
            return HTMLResponse("<p>Sign in</p>")
        if request.headers.get("authorization") != f"Bearer {TOKEN}":
            return JSONResponse({"message": "Invalid API key"}, 401)
        return await onward(request)

    app.get("/grafana/api/folders")(lambda: folders)

    @app.post("/grafana/api/folders")
    async def create_folder(request: Request):
        if (folder := await request.json()) in folders:
            return JSONResponse({"message": "a folder with the same uid already exists"}, 409)
        folders.append(folder)
        return folder

    @app.post("/grafana/api/dashboards/db")
    async def save(request: Request):
        body = await request.json()
        uid = body["dashboard"]["uid"]
        if body["folderUid"] not in [folder["uid"] for folder in folders]:
            return JSONResponse({"message": "folder not found"}, 400)
        if uid in saved and not body.get("overwrite"):
            return JSONResponse({"message": "version-mismatch"}, 412)
        saved[uid] = body["dashboard"]
        return {"uid": uid, "status": "success"}

    with serving(app) as url:
        yield url, saved


def push(url, token=TOKEN):
    env = {"GLYCOSTREAM_GRAFANA_TOKEN": token, "no_proxy": "127.0.0.1"}
    return CliRunner().invoke(build_app("grafana"), ["grafana", "--url", url], env=env)


def test_it_pushes_the_deployed_dashboards_and_can_do_so_again(grafana):
    url, saved = grafana
    for address in (f"{url}/grafana", f"{url}/grafana/"):
        result = push(address, f"{TOKEN}\n")
        assert result.exit_code == 0
        assert f"{url}/grafana/d/glycostream-ward\n" in result.stdout
    assert saved == {dashboard["uid"]: dashboard for dashboard in DASHBOARDS.values()}


def test_a_failure_names_its_cause_and_not_the_token(grafana):
    url, _ = grafana
    for address, token, cause in (
        (f"{url}/grafana", "glsa_wrong", "401: check GLYCOSTREAM_GRAFANA_TOKEN"),
        (url, TOKEN, "404: check GLYCOSTREAM_GRAFANA_URL"),
        (f"{url}/proxy", TOKEN, "check GLYCOSTREAM_GRAFANA_URL"),
        (f"http://127.0.0.1:{local.free_port()}", TOKEN, "cannot use Grafana"),
    ):
        result = push(address, token)
        assert (result.exit_code, result.stdout) == (2, "")
        assert cause in result.stderr
        assert token not in result.stderr
