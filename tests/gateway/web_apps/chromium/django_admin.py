"""Over HTTPS: signs in to Django's admin site, adds a group, changes the password and signs out."""

import sys

from driver import browser, cookies, outlive_access_token
from playwright.sync_api import expect

site, password = sys.argv[1:]

with browser(site, ignore_https_errors=True) as profile:
    page = profile.new_page()
    page.goto("/admin/auth/group/add/")
    page.get_by_label("Username").fill("ann")
    page.get_by_label("Password").fill(password)
    page.get_by_role("button", name="Log in").click()
    expect(page).to_have_url(f"{site}/admin/auth/group/add/")
    jar = cookies(profile)
    assert set(jar) == {"__Host-tg_access", "__Host-tg_refresh", "csrftoken"}, jar
    assert jar["__Host-tg_access"]["secure"] and jar["__Host-tg_access"]["expires"] > 0, jar

    page.get_by_label("Name:").fill("Editors")
    outlive_access_token()
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.get_by_text("was added successfully")).to_be_visible()

    other = profile.new_page()
    other.goto("/admin/password_change/")
    other.locator("#id_old_password").fill(password)
    for field in ["#id_new_password1", "#id_new_password2"]:
        other.locator(field).fill("a-new-staple-9")
    other.get_by_role("button", name="Change my password").click()
    expect(other.get_by_text("Your password was changed")).to_be_visible()
    assert "sessionid" not in cookies(profile)

    outlive_access_token()
    page.reload()
    expect(page.get_by_role("link", name="Editors")).to_be_visible()

    page.get_by_role("button", name="Log out").click()
    expect(page.get_by_role("heading", name="Logged out")).to_be_visible()
    assert "__Host-tg_access" not in cookies(profile)
    other.reload()
    expect(other.get_by_role("button", name="Log in")).to_be_visible()
