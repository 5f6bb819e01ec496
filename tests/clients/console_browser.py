"""Drives the console in headless Chromium, as an operator would."""

import os
import shutil

from common import ADMIN, ADMIN_TOKEN
from selenium import webdriver
from selenium.common.exceptions import WebDriverException
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

# The text of a message that the Rust test has sent. The console must show it, not execute it.
MARKUP = '<img src=x onerror="document.title=1"><script>document.title=1</script> & </p>'

options = webdriver.ChromeOptions()
options.binary_location = shutil.which("chromium")
for flag in [
    "headless",
    "disable-gpu",
    "disable-quic",
    "no-first-run",
    "disable-background-networking",
    "disable-sync",
]:
    options.add_argument(f"--{flag}")
options.add_argument("--disable-component-update")
if os.geteuid() == 0:
    options.add_argument("--no-sandbox")
options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
browser = webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))
# Retries a condition until it is true, since a page may still be loading.
patiently = WebDriverWait(browser, 60, ignored_exceptions=[WebDriverException]).until


def press(xpath):
    """Clicks the element at this XPath, as soon as it can be clicked."""
    patiently(lambda _: browser.find_element(By.XPATH, xpath).click() or True, xpath)


def see(text):
    """Waits until the page's main content contains the text."""
    patiently(lambda _: text in browser.find_element(By.TAG_NAME, "main").text, text)


def enter(name, text):
    """Types into the form field with this name. A newline submits the form."""
    patiently(lambda _: browser.find_element(By.NAME, name), name).send_keys(text)


try:
    # Log in, and wait for the overview and its chart.
    browser.set_window_size(1300, 900)
    browser.get(ADMIN)
    enter("token", ADMIN_TOKEN + "\n")
    see("SMSC links")
    patiently(lambda _: browser.find_elements(By.CSS_SELECTOR, "rect.delivered"), "the chart")

    # Find the message by a national form of its number, and read its timeline.
    press("//nav/a[.='Messages']")
    enter("find", "(555) 555-0102\n")
    see("Erase this number")
    see(MARKUP)
    press("//tbody//th/a")
    for step in ["Accepted", "Submitted", "SMSC answer", "Receipt", "answered 500"]:
        see(step)
    assert browser.execute_script("return document.getElementById('text').textContent") == MARKUP
    assert browser.execute_script("return document.getElementById('text').childElementCount") == 0
    assert browser.title.startswith("Message"), browser.title
    message = browser.current_url

    # Replay the message's parked callback.
    press("//nav/a[.='Callbacks']")
    press("//button[.='Replay']")
    see("Nothing is parked")
    browser.get(message)
    see("/receipts took it")

    # Start a trace of the test phone's number.
    press("//nav/a[.='PDU traces']")
    enter("number", "+15555550101\n")
    see("No PDUs yet")
    trace = browser.current_url.removeprefix(f"{ADMIN}/console")

    # Send an SMS from the test phone.
    press("//nav/a[.='Test phone']")
    enter("text", "JOIN <b>me</b>\n")
    see("JOIN <b>me</b>")

    # Unfold the PDU of that SMS in the trace.
    browser.get(f"{ADMIN}/console{trace}")
    patiently(lambda _: browser.refresh() or browser.find_elements(By.TAG_NAME, "summary"), "a PDU")
    press("//summary[code='deliver_sm']")
    see("**** <b>me</b>")

    # No page may scroll sideways on a screen as narrow as a phone's.
    browser.set_window_size(390, 800)
    pages = ["", "/messages", "/callbacks", "/partners", "/partners/app", "/keywords", "/usage", "/audit"]
    for page in [*pages, "/incidents", "/traces", trace]:
        browser.get(f"{ADMIN}/console{page}")
        assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth"), page

    # After logging out, the message is no longer accessible.
    press("//button[.='Log out']")
    see("Admin token")
    browser.get(message)
    see("Admin token")
    errors = browser.get_log("browser")
    assert not errors, errors
finally:
    browser.quit()
print("the console worked")
