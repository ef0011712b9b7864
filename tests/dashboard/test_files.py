"""How the dashboard's own files are served. These need no browser."""

from densecast_service.dashboard.files import file_names


def test_every_file_is_served_and_is_not_sent_twice(service):
    assert {"main.js", "forms/reading.js"} <= set(file_names())
    for name in file_names():
        answer = service.client.get(f"/dashboard/{name}")
        assert (answer.status_code, answer.headers["content-encoding"]) == (200, "gzip"), name
        again = service.client.get(f"/dashboard/{name}", headers={"If-None-Match": answer.headers["etag"]})
        assert again.status_code == 304, name


def test_no_other_file_is_served(service):
    for name in ("routes.py", "..%2Froutes.py", "common", ""):
        assert service.client.get(f"/dashboard/{name}").status_code == 404, name


def test_the_page_runs_only_its_own_scripts_and_a_report_is_kept_from_the_key(service):
    assert "script-src 'self';" in service.client.get("/").headers["content-security-policy"]
    frame = service.client.get("/dashboard/frame.html").headers["content-security-policy"]
    assert frame.startswith("sandbox allow-scripts; default-src 'none';")
