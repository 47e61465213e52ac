"""Who may see and do what, over HTTP."""

import re
from html import unescape

import pytest
from fastapi.testclient import TestClient
from typer.testing import CliRunner

from glycostream.auth import sessions
from glycostream.auth.users import sign_in_link
from glycostream.cli import build_app
from tests.support.recording import admission, alert, reading
from tests.support.ward import PASSWORD

ALERT_ID = "p1-urgent_low"


@pytest.fixture
def client(app, recording):
    recording.write(admission(bed="4"), reading(50), alert())
    with TestClient(app, follow_redirects=False) as client:
        yield client


def field(page, name):
    return unescape(re.search(f'name="{name}" value="(.*?)"', page.text)[1])


def sign_in(client, name="nurse-7", password=PASSWORD, **more):
    csrf = field(client.get("/ward/sign-in"), "csrf")
    form = {"csrf": csrf, "name": name, "password": password}
    return client.post("/ward/sign-in", data=form | more)


def is_signed_in(client):
    return client.get("/ward/").status_code == 200


def acknowledge(client, headers=None, **form):
    form = {"csrf": field(client.get("/ward/"), "csrf"), "alert_id": ALERT_ID} | form
    return client.post("/ward/acknowledge", data=form, headers=headers)


def user(recording, *arguments, password=None):
    env = {"GLYCOSTREAM_DATABASE_URL": recording.url}
    return CliRunner().invoke(build_app("user"), ["user", *arguments], env=env, input=password)


def test_nothing_is_shown_or_done_without_signing_in(client, published):
    client.cookies["glycostream_session"] = "made-up"
    for path in ("/", "/patient?id=p1", "/report?id=p1", f"/alerts/{ALERT_ID}"):
        response = client.get(f"/ward{path}")
        assert (response.status_code, response.content) == (303, b"")
        assert response.headers["location"].startswith("/ward/sign-in")
    assert client.post("/ward/acknowledge", data={"alert_id": ALERT_ID}).status_code == 401
    assert not published


def test_a_link_from_the_pager_leads_through_sign_in_to_the_patient(client):
    form = client.get(f"/ward/alerts/{ALERT_ID}", follow_redirects=True)
    onward = sign_in(client, then=field(form, "then")).headers["location"]
    assert client.get(onward).headers["location"] == "/ward/patient?id=p1"
    assert "not recorded yet" in client.get("/ward/alerts/unknown").text


def test_sign_in_leads_only_to_our_own_pages(client):
    for then in ("//elsewhere.invalid", "https://elsewhere.invalid", "/../x", "/alerts/..", "/?\n"):
        assert sign_in(client, then=then).headers["location"] == "/ward/"


def test_secrets_stay_out_of_scripts_caches_and_the_database(client, recording):
    client.headers["x-forwarded-proto"] = "https"
    client.base_url = "https://testserver"
    cookie = sign_in(client).headers["set-cookie"]
    assert all(flag in cookie for flag in ("HttpOnly", "SameSite=lax", "Secure", "Path=/ward"))
    headers = client.get("/ward/").headers
    assert headers["cache-control"] == "no-store"
    assert "default-src 'none'" in headers["content-security-policy"]
    assert "unsafe" not in headers["content-security-policy"]
    token, stored = client.cookies["glycostream_session"], repr(recording.dump())
    assert not any(secret in stored for secret in (PASSWORD, token, token.encode().hex()))


def test_failed_attempts_are_throttled_by_name_for_a_while(client, recording):
    for _ in range(sessions.ATTEMPTS_A_NAME):
        assert sign_in(client, password="wrong").status_code == 401
    assert sign_in(client).status_code == 429
    assert sign_in(client, "wall-1").status_code == 303
    recording.connection.execute("UPDATE glycostream.sign_in_attempts SET expires_at = now()")
    assert sign_in(client).status_code == 303


def test_failed_attempts_are_throttled_by_address_and_good_ones_are_not(client, monkeypatch):
    monkeypatch.setattr(sessions, "ATTEMPTS_AN_ADDRESS", 3)
    assert [sign_in(client).status_code for _ in range(6)] == [303] * 6
    statuses = [sign_in(client, name).status_code for name in ("a", "", "c\0", "d")]
    assert statuses == [401, 401, 401, 429]


def test_forms_from_elsewhere_are_refused(client, published):
    credentials = {"name": "nurse-7", "password": PASSWORD}
    assert client.post("/ward/sign-in", data=credentials).status_code == 403
    assert client.post("/ward/sign-in", data={"name": "x" * 20_000}).status_code == 413
    sign_in(client)
    assert acknowledge(client, csrf="é").status_code == 403
    assert acknowledge(client, {"sec-fetch-site": "cross-site"}).status_code == 403
    assert client.post("/ward/sign-out").status_code == 403
    assert is_signed_in(client)
    assert not published


def test_an_acknowledgement_names_its_alert_and_whoever_is_signed_in(client, published):
    sign_in(client)
    assert acknowledge(client, snooze_min="15", by="someone else").status_code == 303
    [event] = published
    assert (event.patient_id, event.alert_kind, event.alert_id) == ("p1", "urgent_low", ALERT_ID)
    assert (event.by, event.snooze_min) == ("nurse-7", 15)


def test_one_button_answers_an_urgent_low_and_the_low_that_it_grew_from(
    client, recording, published
):
    def buttons():
        return re.findall('name="alert_id" value="p1-(.*?)"', client.get("/ward/").text)

    recording.write(alert("low"), alert("sensor_fault"))
    sign_in(client)
    assert buttons() == ["urgent_low", "sensor_fault"]
    acknowledge(client)
    assert [event.alert_id for event in published] == [ALERT_ID, "p1-low"]
    recording.write(alert(status="acknowledged", sequence=1, by="someone elsewhere"))
    assert buttons() == ["low", "sensor_fault"]
    acknowledge(client, alert_id="p1-low")
    assert [event.alert_id for event in published[2:]] == ["p1-low"]


def test_repeats_do_not_crowd_the_history(client, recording):
    recording.write(*(alert(status="repeated", sequence=n) for n in range(1, 50)))
    sign_in(client)
    page = client.get("/ward/patient?id=p1").text
    assert re.findall("<td>(Opened|Repeated)", page) == ["Repeated", "Opened"]


def test_what_cannot_be_acknowledged_is_refused(client, recording, published):
    sign_in(client, "wall-1")
    assert "<button class" not in client.get("/ward/").text
    assert acknowledge(client).status_code == 403
    sign_in(client)
    assert acknowledge(client, snooze_min="120").status_code == 422
    assert acknowledge(client, alert_id="unknown").status_code == 404
    recording.write(alert(status="resolved", sequence=1))
    assert acknowledge(client).status_code == 409
    assert not published


def test_a_session_ends_by_the_clock_or_by_signing_out(client, recording):
    sign_in(client)
    recording.connection.execute("UPDATE glycostream.sessions SET expires_at = now()")
    assert not is_signed_in(client)
    sign_in(client)
    copied = {"glycostream_session": client.cookies["glycostream_session"]}
    client.post("/ward/sign-out", data={"csrf": field(client.get("/ward/"), "csrf")})
    client.cookies = copied
    assert not is_signed_in(client)


def test_each_change_to_a_user_ends_their_sessions(client, recording):
    password = "another long password"
    added = user(recording, "add", "nurse-8", "--role", "acknowledge", password=f"{password}\r\n")
    assert added.exit_code == 0
    for command, *more in (["sign-out"], ["role", "read"], ["password"], ["remove"]):
        sign_in(client, "nurse-8", password)
        assert is_signed_in(client)
        assert re.search(r"nurse-8\t\w+\t1 signed in", user(recording, "list").stdout)
        if command == "password":
            password = "a third long password"
        assert user(recording, command, "nurse-8", *more, password=password).exit_code == 0
        assert not is_signed_in(client)
    assert sign_in(client, "nurse-8", password).status_code == 401


def test_a_change_that_cannot_be_made_names_its_cause(app, recording):
    for arguments, password, cause in (
        (["add", "nurse-9"], "short", "12 to 256"),
        (["add", "nurse-7"], PASSWORD, "exists"),
        (["add", "a\x1b[2Jb"], PASSWORD, "printable"),
        (["remove", "nobody"], None, "no user"),
    ):
        result = user(recording, *arguments, password=password)
        assert (result.exit_code, cause in result.stderr) == (2, True)


def test_the_demos_link_signs_in_until_it_is_revoked(client, recording):
    link = sign_in_link(recording.url, "http://testserver/")
    client.cookies = {"glycostream_session": link.partition("=")[2]}
    assert not is_signed_in(client)
    client.cookies.clear()
    assert "Bed 4" in client.get(link, follow_redirects=True).text
    assert sign_in(client, "demo", "").status_code == 401
    user(recording, "sign-out", "demo")
    assert client.get(link).status_code == 401
