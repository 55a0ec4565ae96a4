"""Opens the demo's address as a newcomer would, and finds a form to sign in with."""

import sys

from driver import browser
from playwright.sync_api import expect

with browser(sys.argv[1]) as profile:
    page = profile.new_page()
    page.goto("/")
    expect(page.get_by_label("Password")).to_be_visible()
