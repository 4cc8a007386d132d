// Zooming and dragging a picture, by pointer, wheel, buttons and keys.

const MOST_ZOOM = 400;
const DRAG_PIXELS = 4; // a shorter move is a click

// The picture is the unit square. The frame shows (x, y) in its middle, and 1 / zoom of the width.
class Viewport {
  constructor(frame, onChange) {
    Object.assign(this, { frame, onChange, x: 0.5, y: 0.5, zoom: 1 });
    frame.tabIndex = 0;
    for (const button of frame.querySelectorAll("[data-zoom]")) {
      button.addEventListener("click", () => this.zoomBy(Number(button.dataset.zoom)));
    }
    frame.addEventListener("dblclick", (event) => {
      if (!event.target.closest("button")) this.zoomBy(2, event);
    });
    frame.addEventListener("wheel", (event) => this.wheel(event), { passive: false });
    frame.addEventListener("keydown", (event) => this.press(event));
    frame.addEventListener("pointerdown", (event) => this.drag(event));
    frame.addEventListener("dragstart", (event) => event.preventDefault());
  }

  show(x, y, zoom) {
    this.zoom = clamp(zoom, 1, MOST_ZOOM);
    const half = this.zoom > 1 ? 0 : 0.5; // when zoomed in, a bus at the edge may be centred
    [this.x, this.y] = [clamp(x, half, 1 - half), clamp(y, half, 1 - half)];
    this.frame.classList.toggle("zoomed", this.zoom > 1);
    this.onChange();
  }

  // The picture's height over the frame's, before zooming. A narrow frame is made taller.
  get fill() {
    const { clientWidth, clientHeight, dataset } = this.frame;
    return (clientWidth * Number(dataset.height)) / clientHeight;
  }

  // A function of a point: the most zoom at which it is in view, with (x, y) in the middle.
  zoomThatShows(x, y) {
    const { fill } = this;
    return (at) => 0.5 / Math.max(Math.abs(at[0] - x), Math.abs(at[1] - y) * fill);
  }

  // Given a pointer's event, keep still what lies under it.
  zoomBy(factor, event) {
    const box = this.frame.getBoundingClientRect();
    const across = event ? (event.clientX - box.left) / box.width - 0.5 : 0;
    const down = event ? (event.clientY - box.top) / box.height - 0.5 : 0;
    const zoom = clamp(this.zoom * factor, 1, MOST_ZOOM);
    const shift = 1 / this.zoom - 1 / zoom;
    this.show(this.x + across * shift, this.y + (down * shift) / this.fill, zoom);
  }

  // The wheel alone scrolls the page. A pinch on a touchpad comes with Ctrl.
  wheel(event) {
    if (!event.ctrlKey && document.activeElement !== this.frame) return;
    event.preventDefault();
    this.zoomBy(Math.exp(-clamp(event.deltaY, -40, 40) / 100), event);
  }

  press(event) {
    const factor = { "+": 2, "=": 2, "-": 0.5, 0: 0 }[event.key];
    const moves = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
    const [move, step] = [moves[event.key], 0.2 / this.zoom];
    if (event.ctrlKey || event.metaKey || event.altKey || (factor === undefined && !move)) return;
    event.preventDefault();
    if (move) this.show(this.x + move[0] * step, this.y + move[1] * step, this.zoom);
    else this.zoomBy(factor);
  }

  drag(start) {
    const { x, y, frame } = this;
    const [box, ended] = [frame.getBoundingClientRect(), new AbortController()];
    const follow = (event) => {
      const [across, down] = [event.clientX - start.clientX, event.clientY - start.clientY];
      if (Math.hypot(across, down) < DRAG_PIXELS) return;
      frame.setPointerCapture(event.pointerId); // so that the end of a drag clicks no bus
      const [width, height] = [box.width * this.zoom, box.height * this.zoom * this.fill];
      this.show(x - across / width, y - down / height, this.zoom);
    };
    frame.addEventListener("pointermove", follow, { signal: ended.signal });
    for (const end of ["pointerup", "pointercancel"]) {
      addEventListener(end, () => ended.abort(), { signal: ended.signal });
    }
  }
}
