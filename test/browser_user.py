"""Someone at the page, with a mouse."""

import os
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import expect

TIMEOUT = 90_000  # ms
SCREENSHOTS = os.environ.get("TPHSMM_SCREENSHOTS")
"""A folder in which to save a picture of each step."""

# Software drawing would starve the nodes. The pointer is traced without it.
_SPARE_THE_PROCESSOR = """
for (const name of ["clear", "drawArrays", "drawElements", "drawElementsInstanced"]) {
  const draw = WebGL2RenderingContext.prototype[name];
  WebGL2RenderingContext.prototype[name] = function (...given) {
    if (window.paints) draw.apply(this, given);
  };
}
const soon = window.requestAnimationFrame.bind(window);
window.requestAnimationFrame = (then) => setTimeout(() => soon(then), window.paints ? 1000 : 120);
window.cancelAnimationFrame = clearTimeout;
"""
_PIXEL = """point => {
  const {camera, canvas, nodeRefFromName} = __viserMutable, box = canvas.getBoundingClientRect();
  const seen = nodeRefFromName[""].localToWorld(camera.position.clone().set(...point));
  seen.project(camera);
  return [box.left + box.width * (1 + seen.x) / 2, box.top + box.height * (1 - seen.y) / 2];
}"""
_TWO_FRAMES = "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"
_POSITION = """name => {
  const {camera, nodeRefFromName: nodes} = __viserMutable;
  const place = nodes[name]?.getWorldPosition(camera.position.clone());
  return place && nodes[""].worldToLocal(place).toArray();
}"""


class BrowserUser:
    def __init__(self, browser, address):
        size = (1366, 700) if SCREENSHOTS else (900, 560)
        self.page = page = browser.new_page(viewport={"width": size[0], "height": size[1]})
        page.set_default_timeout(TIMEOUT)
        page.add_init_script(_SPARE_THE_PROCESSOR)
        page.goto(f"{address}/?fixedDpr={1 if SCREENSHOTS else 0.1}")
        page.add_style_tag(content="[role=alert] { display: none !important }")

    def press(self, label):
        button = self.page.get_by_role("button", name=label, exact=True)
        expect(button).to_be_enabled(timeout=TIMEOUT)
        button.evaluate("it => it.scrollIntoView({block: 'center'})")  # or STOP may cover it
        button.click(force=True)  # the usual checks wait for several frames

    def reads(self, box, words):
        expect(self.page.locator(f"#{box}")).to_contain_text(words, timeout=TIMEOUT)

    def text(self, box):
        return self.page.locator(f"#{box}").inner_text()

    def position(self, node):
        """Of a node of the scene, in the robot's base frame; NaN while it is hidden."""
        return np.array(self.page.evaluate(_POSITION, node) or [np.nan] * 3)

    def wait_until(self, condition, what):
        deadline = time.monotonic() + TIMEOUT / 1000
        while not condition():
            assert time.monotonic() < deadline, f"No sign of {what}: {self.page.inner_text('body')}"
            self.page.wait_for_timeout(150)

    def drag(self, handle, size, axis, to):
        """Pull a handle by the head of one arrow, until that coordinate is `to`."""
        mouse = self.page.mouse

        def pull():
            start = self.position(handle)
            if not np.linalg.norm(start) > 0:  # it has not been drawn in its place yet
                return False
            head = start + 0.9 * size * np.eye(3)[axis]
            mouse.move(*self.page.evaluate(_PIXEL, head.tolist()))
            mouse.down()
            head[axis] += to - start[axis]
            mouse.move(*self.page.evaluate(_PIXEL, head.tolist()), steps=2)
            held = abs(self.position(handle)[axis] - to) < 0.008
            mouse.up()
            return held

        self.wait_until(pull, f"a hold of {handle}")

    def screenshot(self, name):
        if SCREENSHOTS:
            self.page.evaluate("window.paints = true; __viserMutable.requestRender()")
            self.page.evaluate(_TWO_FRAMES)
            self.page.screenshot(path=Path(SCREENSHOTS) / f"{name}.png")
            self.page.evaluate("window.paints = false")
