"""Uses the console as an operator would. console.rs sets the scene and passes it as JSON."""

import json
import os
import re
import shutil
import sys

from playwright.sync_api import expect, sync_playwright

SCENE = json.loads(sys.argv[1])


def main():
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium") or "chromium")
        page = browser.new_page(viewport={"width": 1280, "height": 900})
        faults, requests = [], []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
        page.on("request", lambda request: requests.append(request.url))

        for step in (unlock, watch, revoke_one, explain, fit_a_phone, revoke_all, lose_the_gateway, lock):
            step(page)

        assert not faults, faults
        assert all(url.startswith(SCENE["admin"]) and SCENE["token"] not in url for url in requests), requests


def unlock(page):
    page.goto(SCENE["admin"] + "/console")
    fill_in(page, "Token", "wrong")
    expect(page.get_by_role("alert")).to_contain_text("does not accept")
    expect(page.get_by_role("region", name="Traffic")).to_be_hidden()
    picture(page, "locked")

    fill_in(page, "Token", SCENE["token"])
    expect(page.locator("#state")).to_have_text("ReadyConfig applied")


def watch(page):
    for path, count in (("/public/logo", 12), ("/orders", 4), ("/reports/q3", 3)):
        for _ in range(count):
            page.request.get(SCENE["gateway"] + path)

    expect(region(page, "Traffic").get_by_role("listitem")).to_have_text(["2xx 15", "4xx 4"])
    expect(region(page, "Refusals").get_by_role("listitem")).to_have_text(["token_missing 4"])
    for title in ("Traffic", "Refusals"):
        chart = region(page, title).get_by_role("img")
        expect(chart).to_have_attribute("aria-label", re.compile(r", [0-9.]*[1-9][0-9.]* at the peak"))
        assert chart.evaluate("svg => svg.querySelector('polygon').getBBox().width") > 0, f"{title} is blank"
    shadowed = region(page, "Shadow mode").get_by_role("cell")
    expect(shadowed).to_have_text(["/reports/**", "token_missing", "3"])
    servers = region(page, "Upstreams").get_by_role("row")
    expect(servers.filter(has_text=SCENE["stopped"])).to_contain_text("Down")
    expect(servers.filter(has_text="Healthy")).to_have_count(1)


def revoke_one(page):
    sessions = region(page, "Sessions")
    fill_in(page, "User id", "eve/1 & co")
    expect(sessions.get_by_text(SCENE["name"])).to_have_count(2)
    expect(sessions.locator("img, b, i")).to_have_count(0)

    sessions.get_by_role("button", name=f"Revoke session {SCENE['session'][:8]}").click()

    expect(sessions.get_by_text(SCENE["name"])).to_have_count(1)
    expect(page).to_have_title("tokengate console")


def explain(page):
    answer = page.locator("#explanation")
    fill_in(page, "Path or URL", "/ADMIN;x/users")
    expect(answer).to_contain_text("Refused: 401 token_missing")

    page.get_by_label("Caller").select_option("Signed in")
    fill_in(page, "Roles", "user")
    expect(answer).to_contain_text("Refused: 403 forbidden")
    expect(answer).to_contain_text("/admin/**, line 5")

    fill_in(page, "Roles", "user, admin")
    expect(answer.get_by_role("row", name="X-User-Roles")).to_contain_text("user,admin")
    picture(page, "light")
    page.emulate_media(color_scheme="dark")
    picture(page, "dark")


def fit_a_phone(page):
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.locator("html").evaluate("html => html.scrollWidth <= html.clientWidth")
    picture(page, "phone")


def revoke_all(page):
    sessions = region(page, "Sessions")
    buttons = sessions.get_by_role("button", name="Revoke session")
    fill_in(page, "User id", "crowd")
    expect(buttons).to_have_count(100)
    sessions.get_by_role("button", name="Show more").click()
    expect(buttons).to_have_count(101)

    page.once("dialog", lambda dialog: dialog.accept())
    sessions.get_by_role("button", name="Revoke all").click()

    expect(sessions).to_contain_text("crowd has no live session")


def lose_the_gateway(page):
    page.context.set_offline(True)
    expect(page.locator("#state")).to_have_text("Gateway unreachable")
    page.context.set_offline(False)
    expect(page.locator("#state")).to_contain_text("Ready")


def lock(page):
    page.get_by_role("button", name="Lock", exact=True).click()
    expect(page.get_by_label("Token", exact=True)).to_be_visible()
    expect(page.get_by_label("Token", exact=True)).to_be_empty()


def region(page, title):
    return page.get_by_role("region", name=title)


def fill_in(page, label, text):
    field = page.get_by_label(label, exact=True)
    field.fill(text)
    field.press("Enter")


def picture(page, name):
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=f"{folder}/console-{name}.png", full_page=True)


main()
