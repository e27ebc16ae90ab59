"""The page as its users meet it. TIOT names the binary."""

import json
import re
import signal
import tomllib
from pathlib import Path

from harness import PageTest
from playwright.sync_api import expect

HOSTILE = Path(__file__).with_name("hostile.toml").resolve()


def go(page, view):
    page.get_by_role("navigation").get_by_role("link", name=view).click()
    expect(page.get_by_role("heading", level=1)).to_have_text(view)


def mark(page, event):
    return page.locator("#track").get_by_role("link", name=f"{event} at")


class Demo(PageTest):
    @classmethod
    def setUpClass(cls):
        super().setUpClass()
        _, cls.address = cls.start("demo", "--data", "d", "--listen", "127.0.0.1:0", pattern=r"http://\S+#token=\S+")
        cls.root, cls.token = cls.address.split("#token=")

    def test_fired_smoke_arrives_and_explains_the_sprinkler(self):
        page = self.tab(self.root)
        page.goto(self.address)
        expect(mark(page, "sprinkler:on:1")).to_be_visible()
        self.assertNotIn(self.token, page.url)
        expect(page.locator("#ledger")).to_contain_text("Live")
        expect(mark(page, "smoke-detector:smoke:2")).to_have_count(0)

        page.get_by_role("button", name="smoke-detector").click()
        for event in ["smoke-detector:smoke", "smoke-monitor:alert", "window:open", "alarm:on", "sprinkler:on"]:
            expect(mark(page, f"{event}:2")).to_be_visible()
        expect(page.locator("#news")).to_contain_text("new event")

        mark(page, "sprinkler:on:2").click()
        why = page.get_by_role("complementary", name="Why sprinkler · on?")
        expect(why).to_contain_text("Because smoke-detector reported smoke")
        expect(why.locator(".entity text")).to_have_text(
            ["smoke-detector:smoke:2", "smoke-monitor:alert:2", "sprinkler:on:2"]
        )
        expect(why).to_contain_text(re.compile(r"Votes[345]: "))

        saved = []
        page.get_by_text("Check this ledger yourself").click()
        for button in ["Download the proof", "Download the key"]:
            with page.expect_download() as download:
                page.get_by_role("button", name=button).click()
            saved.append(download.value.path())
        verdict = self.tiot("verify", "--proof", saved[0], "--key", saved[1].read_text().strip())
        self.assertIn("sprinkler:on:2", verdict)

    def test_a_user_signs_in_and_commands_a_device_by_phone(self):
        page = self.tab(self.root, width=360)
        page.goto(f"{self.root}#devices")
        light = page.get_by_role("row", name="porch-light")
        expect(light).to_contain_text(re.compile(r"Joined.*\d dB SNR"))
        expect(light.get_by_role("button")).to_have_count(0)

        page.get_by_role("button", name="Sign in").click()
        page.get_by_label("Token").fill("wrong")
        page.keyboard.press("Enter")
        expect(page.get_by_role("dialog")).to_contain_text("That token is wrong")
        page.get_by_label("Token").fill(self.token)
        page.keyboard.press("Enter")

        for choice in ["Cancel", "Send the command"]:
            light.get_by_role("button", name="Run").click()
            page.get_by_role("button", name=choice).click()
        page.get_by_role("link", name="See what followed").click()
        why = page.get_by_role("complementary")
        expect(why).to_contain_text("user:demo:1")
        why.get_by_role("link", name="porch-light").click()
        expect(why).to_contain_text("Because demo asked for porch-light · on")

        go(page, "Radios")
        expect(page.get_by_role("img", name="Spectrum")).to_have_count(4)
        page.get_by_role("button", name="Sign out").click()
        expect(page.get_by_role("button", name="Sign in")).to_be_visible()
        self.assertEqual(page.evaluate("sessionStorage.length + localStorage.length"), 0)

    def test_the_keyboard_reaches_an_explanation_and_returns(self):
        page = self.tab(self.root)
        page.goto(f"{self.root}#timeline?device=door")
        page.get_by_role("link", name="Device door").press("Enter")
        expect(mark(page, "sprinkler:on:1")).to_be_visible()
        page.get_by_role("list", name="Lanes").get_by_role("link").last.focus()
        for key in ["Tab", "Home", "ArrowRight", "Enter"]:
            page.keyboard.press(key)
        expect(page.get_by_role("heading", name="Why porch-light")).to_be_focused()
        expect(page.get_by_role("complementary")).to_contain_text("Because door reported unlock")
        page.keyboard.press("Escape")
        expect(mark(page, "porch-light:on:1")).to_be_focused()


class Served(PageTest):
    """`tiot serve` on a simulated site with hostile names."""

    @classmethod
    def setUpClass(cls):
        super().setUpClass()
        cls.tiot("simulate", HOSTILE, "--duration", "8min", "--data", "d")
        cls.root = cls.start("serve", "--data", "d", "--listen", "127.0.0.1:0")[1] + "/"

    def test_names_stay_text_and_addresses_stay_under_a_prefix(self):
        site, prefix = tomllib.loads(HOSTILE.read_text()), f"{self.root}sites/one/"
        names = [device["name"] for device in site["device"]]
        page = self.tab(self.root, width=360)
        outside = []
        page.route("**", lambda route: (outside.append(route.request.url), route.abort()))
        page.route(f"{prefix}**", lambda route: route.continue_(url=route.request.url.replace(prefix, self.root)))

        def shows(*texts):
            for text in texts:
                expect(page.get_by_role("main")).to_contain_text(text)
            expect(page.locator("main :is(img, iframe, script, #pwned, [onload])")).to_have_count(0)
            self.assertEqual(page.evaluate("document.documentElement.scrollWidth"), 360)

        page.goto(prefix)
        shows(*names)
        expect(page).to_have_title(f"Timeline · {site['name']} · tiot")
        expect(page.locator("#ledger")).to_contain_text("Read-only")
        page.locator(".events").get_by_role("link").first.click()
        shows(f"Because {names[0]} reported {site['device'][0]['handlers'][0]}", f"Why {names[1]} · __proto__?")
        go(page, "Radios")
        shows(site["radio"][0]["name"], "Only a running gateway")
        go(page, "Chains")
        shows(site["chain"][0]["name"], *names)
        go(page, "Devices")
        shows(*names)
        page.get_by_role("link", name=names[1]).click()
        expect(page.get_by_role("list", name="Lanes").get_by_role("link")).to_have_text([names[1]])
        self.assertEqual(outside, [])

    def test_older_events_follow_on_with_no_gap(self):
        ledger = [json.loads(line)["time"] for line in self.tiot("events", "--data", "d", "--json").splitlines()]
        page = self.tab(self.root)
        times = page.locator(".events time")
        page.goto(self.root)
        seen = []
        for count in [100, len(ledger) - 100]:
            if seen:
                page.get_by_role("link", name="Older events").click()
            expect(times).to_have_count(count)
            seen += times.evaluate_all("times => times.map(time => time.dateTime)")
        self.assertEqual(seen, ledger[::-1])

        page.get_by_text("Find", exact=True).click()
        page.get_by_label("Events before").fill("2026-01-01T00:02")
        page.get_by_role("button", name="Show").click()
        expect(times).to_have_count(sum(time < "2026-01-01T00:02" for time in ledger))
        page.get_by_role("link", name="Go live").click()
        expect(times.first).to_have_attribute("datetime", ledger[-1])
        page.get_by_role("link", name="Pause").click()
        expect(page).to_have_url(f"{self.root}#timeline?cursor={len(ledger) - 1}")

    def test_a_long_stream_does_not_grow_the_page(self):
        event = {
            "device": "pump",
            "handler": "on",
            "chain": None,
            "causes": [],
            "block": 9,
            "time": "2026-02-01T00:00:00Z",
        }
        lines = [json.dumps({**event, "id": f"pump:on:{n}", "index": n}) for n in range(1000, 51_000)]
        page, streams = self.tab(self.root), []
        page.route("**/api/v1/stream*", lambda route: streams.append(route))
        page.goto(self.root)
        expect(page.locator(".events li")).to_have_count(100)
        # Without the list, the page cannot start afresh when this stream ends.
        page.route("**/api/v1/events?*", lambda route: route.abort())
        tools = page.context.new_cdp_session(page)

        def heap():
            tools.send("HeapProfiler.collectGarbage")
            return tools.send("Runtime.getHeapUsage")["usedSize"]

        while not streams:
            page.wait_for_timeout(50)
        before = heap()
        streams[0].fulfill(body="".join(f"data: {line}\n\n" for line in lines))
        expect(mark(page, "pump:on:50999")).to_be_visible()
        expect(page.locator(".events li")).to_have_count(100)
        # The events alone would take several megabytes.
        self.assertLess(heap() - before, 1e6)

    def test_trouble_is_in_view_on_every_page(self):
        page = self.tab(self.root)
        status = page.request.get(f"{self.root}api/v1/status").json()
        status["alarm"] = {"message": "ALARM: block 7 is missing, according to <b>do\u202eor</b>"}
        status["stalled"] = [{"chain": "porch"}]
        page.route("**/api/v1/status", lambda route: route.fulfill(json=status))
        page.goto(self.root)
        for view in ["Chains", "Devices", "Radios", "Timeline"]:
            go(page, view)
            page.mouse.wheel(0, 5000)
            expect(page.get_by_text(r"Block 7 is missing, according to <b>do\u{202e}or</b>")).to_be_in_viewport()
            expect(page.get_by_text("1 chain stalled")).to_be_visible()
            expect(page).to_have_title(re.compile(f"^Alarm · {view}"))

    def test_it_says_when_the_server_is_gone_and_recovers(self):
        server, root = self.start("serve", "--data", "d", "--listen", "127.0.0.1:0")
        page = self.tab(root)
        page.goto(f"{root}/#timeline?event=nobody:nothing")
        expect(page.get_by_role("complementary")).to_contain_text("nobody")
        expect(page.get_by_role("complementary")).to_contain_text("This cannot be shown")
        expect(page.locator(".events li")).to_have_count(100)
        server.send_signal(signal.SIGTERM)
        self.assertEqual(server.wait(), 0)
        expect(page.locator("#ledger")).to_contain_text("Offline")
        expect(page.locator(".events li")).to_have_count(100)
        self.start("serve", "--data", "d", "--listen", root.removeprefix("http://"))
        expect(page.locator("#ledger")).to_contain_text("Read-only")

    def test_a_private_ledger_shows_only_while_the_token_holds(self):
        token = self.tiot("token", "add", "auditor", "--data", "d").strip()
        _, root = self.start("serve", "--data", "d", "--private", "--listen", "127.0.0.1:0")
        page = self.tab(root)
        page.goto(f"{root}/#chains")
        page.get_by_role("main").get_by_role("button", name="Sign in").click()
        page.get_by_label("Token").fill(token)
        page.keyboard.press("Enter")
        expect(page.get_by_role("main")).to_contain_text("Quorum")
        self.tiot("token", "revoke", "auditor", "--data", "d")
        expect(page.get_by_role("heading", level=1)).to_have_text("This ledger is private")
        expect(page.get_by_role("main")).not_to_contain_text("Quorum")
