"""Signs in to the PHP app, browses in several tabs past the token's expiry, and signs out."""

import sys

from driver import browser, cookies, outlive_access_token
from playwright.sync_api import expect

site, password, neighbour = sys.argv[1:]

with browser(site) as profile:
    page = profile.new_page()
    page.goto("/account.php?from=bookmark")
    page.get_by_label("User name").fill("ann")
    page.get_by_label("Password").fill(password)
    page.get_by_role("button", name="Log in").click()
    expect(page.get_by_role("heading")).to_have_text("Account")
    assert page.url == f"{site}/account.php?from=bookmark", page.url
    assert set(cookies(profile)) == {"tg_access", "tg_refresh"}, cookies(profile)
    assert page.evaluate("document.cookie") == ""

    tabs = [page, profile.new_page(), profile.new_page()]
    for tab in tabs:
        tab.goto("/")
    for _ in range(2):
        before = cookies(profile)["tg_refresh"]["value"]
        outlive_access_token()
        for tab in tabs:
            tab.evaluate("() => { window.calls = [1, 2, 3, 4, 5, 6, 7].map(n => fetch('/?' + n)) }")
        for tab in tabs:
            results = tab.evaluate("Promise.all(calls).then(all => all.map(r => r.ok && !r.redirected))")
            assert results == [True] * 7, results
        assert cookies(profile)["tg_refresh"]["value"] != before

    # Another port is another origin on the same site, so SameSite=Lax lets the cookies go along.
    tabs[2].goto(neighbour)
    with tabs[2].expect_response(f"{site}/logout.php") as refusal:
        tabs[2].get_by_role("button").click()
    assert refusal.value.status == 403, refusal.value.status

    page.get_by_label("Note").fill("Buy milk")
    outlive_access_token()
    page.get_by_role("button", name="Add").click()
    expect(page.get_by_role("listitem")).to_have_text("Buy milk")

    stolen = profile.cookies()
    page.get_by_role("button", name="Log out").click()
    expect(page.get_by_role("heading")).to_have_text("Log in")
    assert not {"tg_access", "tg_refresh"} & set(cookies(profile)), cookies(profile)
    assert tabs[1].evaluate("fetch('/').then(answer => answer.status)") == 401
    profile.add_cookies(stolen)
    tabs[1].reload()
    expect(tabs[1].get_by_role("heading")).to_have_text("Log in")
