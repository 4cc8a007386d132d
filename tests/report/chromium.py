"""Just enough of the DevTools protocol to drive headless Chromium through two pipes."""

import base64
import json
import os
import select
import subprocess
from pathlib import Path

_FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--hide-scrollbars",
    "--remote-debugging-pipe",
]
_PATIENCE_SECONDS = 60


class Chromium:
    def __init__(self, program, profile):
        as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
        # Chromium reads commands from descriptor 3 and answers on 4.
        shell = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh"]
        command = [*shell, program, *_FLAGS, *as_root, f"--user-data-dir={profile}"]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._received, self._calls, self._session, self._events = b"", 0, {}, []
        self._scripted, self._pointer = True, {}
        target = self._call("Target.createTarget", url="about:blank")
        self._session = self._call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self._call(f"{domain}.enable")
        self._call("Emulation.setFocusEmulationEnabled", enabled=True)

    def open(self, path, width=1200, height=720, address=""):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self._call("Emulation.setDeviceMetricsOverride", **size)
        self._load("Page.navigate", url="about:blank")
        self._load("Page.navigate", url=Path(path).resolve().as_uri() + address)
        self._settle()

    def leave_and_return(self):
        """Go to another page, and press Back."""
        self._load("Page.navigate", url="about:blank")
        history = self._call("Page.getNavigationHistory")
        entry = history["entries"][history["currentIndex"] - 1]
        self._load("Page.navigateToHistoryEntry", entryId=entry["id"])
        self._settle()

    def back(self):
        self.evaluate("new Promise(done => { onhashchange = () => done(); history.back() })")

    def allow_scripts(self, allowed):
        self._call("Emulation.setScriptExecutionDisabled", value=not allowed)
        self._scripted = allowed

    def evaluate(self, expression):
        options = {"returnByValue": True, "awaitPromise": True}
        answer = self._call("Runtime.evaluate", expression=expression, **options)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def texts(self, selector):
        return self.evaluate(
            f"[...document.querySelectorAll({selector!r})].map(e => e.textContent)"
        )

    def click(self, selector):
        self.point(selector)
        for event in ("mousePressed", "mouseReleased"):
            self._mouse(event, button="left", clickCount=1)
        self._settle()

    def point(self, selector, across=0.5, down=0.5):
        """Scroll an element into view, and move the mouse to a share of its width and height."""
        self.evaluate(f"document.querySelector({selector!r}).scrollIntoView({{block: 'center'}})")
        box = self.evaluate(f"document.querySelector({selector!r}).getClientRects()[0].toJSON()")
        self._pointer = {
            "x": box["x"] + across * box["width"],
            "y": box["y"] + down * box["height"],
        }
        self._mouse("mouseMoved")

    def drag(self, across):
        self._mouse("mousePressed", button="left", clickCount=1)
        self._pointer["x"] += across
        self._mouse("mouseMoved", button="left")
        self._mouse("mouseReleased", button="left", clickCount=1)

    def box(self, selector):
        return self.evaluate(
            f"document.querySelector({selector!r}).getBoundingClientRect().toJSON()"
        )

    def focus(self, selector):
        self.evaluate(f"document.querySelector({selector!r}).focus()")

    def press(self, *keys):
        for key in keys:
            text = {"text": "\r", "windowsVirtualKeyCode": 13} if key == "Enter" else {}
            self._call("Input.dispatchKeyEvent", type="keyDown", key=key, **text)
            self._call("Input.dispatchKeyEvent", type="keyUp", key=key)
        self._settle()

    def look_up(self, query):
        self.type("#search input", query)
        self.press("Enter")

    def print_to_a4(self, path):
        paper = {"paperWidth": 8.27, "paperHeight": 11.69}
        Path(path).write_bytes(base64.b64decode(self._call("Page.printToPDF", **paper)["data"]))

    def type(self, selector, text):
        self.evaluate(
            f"document.querySelector({selector!r}).focus(); document.activeElement.select()"
        )
        self._call("Input.insertText", text=text)

    def screenshot(self, path):
        image = self._call("Page.captureScreenshot")
        Path(path).write_bytes(base64.b64decode(image["data"]))

    def processor_seconds(self, path):
        """What the page's own thread spends on opening it."""
        self._call("Performance.enable", timeDomain="threadTicks")
        self.open(path)
        metrics = self._call("Performance.getMetrics")["metrics"]
        self._call("Performance.disable")
        return next(each["value"] for each in metrics if each["name"] == "TaskDuration")

    def complaints(self):
        """Errors, warnings and console messages since the page was opened."""
        self.evaluate("0")  # collects what is on its way
        return self._reported(
            "Runtime.exceptionThrown", "Runtime.consoleAPICalled", "Log.entryAdded"
        )

    def requests(self):
        return [each["request"]["url"] for each in self._reported("Network.requestWillBeSent")]

    def close(self):
        try:
            self._process.communicate(timeout=10)  # it ends when its pipe closes
        finally:
            self._process.kill()

    def _load(self, method, **params):
        self._events.clear()
        self._call(method, **params)
        while not self._reported("Page.loadEventFired"):
            self._events.append(self._receive())

    def _settle(self):
        """Wait until the page is unpacked, and has dealt with all events and drawn itself."""
        if self._scripted:
            drawn = "new Promise(done => requestAnimationFrame(() => setTimeout(done)))"
            self.evaluate(f"ready.then(() => {drawn})")

    def _mouse(self, event, **details):
        self._call("Input.dispatchMouseEvent", type=event, **self._pointer, **details)

    def _reported(self, *methods):
        return [event["params"] for event in self._events if event.get("method") in methods]

    def _call(self, method, **params):
        self._calls += 1
        message = {"id": self._calls, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        self._process.stdin.flush()
        while (answer := self._receive()).get("id") != self._calls:
            self._events.append(answer)
        assert "error" not in answer, answer
        return answer["result"]

    def _receive(self):
        pipe = self._process.stdout
        while b"\0" not in self._received:
            assert select.select([pipe], [], [], _PATIENCE_SECONDS)[0], "Chromium does not answer"
            piece = os.read(pipe.fileno(), 1 << 20)
            assert piece, "Chromium has ended"
            self._received += piece
        message, _, self._received = self._received.partition(b"\0")
        return json.loads(message)
