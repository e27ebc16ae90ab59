"""One Chromium for all tests, and tiot processes that end with the tests that started them."""

import functools
import os
import re
import shutil
import subprocess
import tempfile
import unittest

from playwright.sync_api import expect, sync_playwright

TIOT = os.environ["TIOT"]
PATIENCE_MS = 60_000
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--no-proxy-server"]


@functools.cache
def browser():
    path = shutil.which("chromium")
    assert path, "chromium is not on PATH"
    expect.set_options(timeout=PATIENCE_MS)
    playwright = sync_playwright().start()
    unittest.addModuleCleanup(playwright.stop)
    return playwright.chromium.launch(executable_path=path, args=["--disable-gpu", *OFFLINE])


class PageTest(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.folder = cls.enterClassContext(tempfile.TemporaryDirectory())

    @classmethod
    def tiot(cls, *arguments):
        return subprocess.run([TIOT, *arguments], cwd=cls.folder, check=True, stdout=subprocess.PIPE, text=True).stdout

    @classmethod
    def start(cls, *arguments, pattern=r"http://[\d.:]+"):
        """Gives a running tiot, and the first thing that it prints which matches."""
        process = subprocess.Popen(
            [TIOT, *arguments], cwd=cls.folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )
        cls.enterClassContext(process)
        cls.addClassCleanup(process.kill)
        said = ""
        while not (match := re.search(pattern, said)):
            line = process.stdout.readline()
            assert line, f"tiot ended after saying:\n{said}"
            said += line
        return process, match[0]

    def tab(self, root, width=1280):
        """A tab whose test fails on a script error, a breach of the policy, or a request outside `root`."""
        context = browser().new_context(viewport={"width": width, "height": 800}, timezone_id="UTC")
        context.set_default_timeout(PATIENCE_MS)
        page, faults = context.new_page(), []
        self.addCleanup(context.close)
        self.addCleanup(lambda: self.assertEqual(faults, []))

        def console(message):
            if message.type == "error" and not message.text.startswith("Failed to load resource"):
                faults.append(message.text)

        page.on("console", console)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: request.url.startswith(root) or faults.append(request.url))
        return page
