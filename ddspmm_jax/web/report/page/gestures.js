// A mouse drags to zoom. A finger swipes sideways to pan, up or down to scroll, and two fingers pinch.

import { clamp } from "./numbers.js";
import { pan, show, span, state, zoom } from "./state.js";
import { element } from "./text.js";

export const SLOP_PX = 6;

export function connectGestures(chart) {
  const { box } = chart;
  const band = box.appendChild(element("div", { class: "band", hidden: "" }));
  const pointers = new Map(); // each one's latest x
  let press = null;

  box.onpointerdown = (event) => {
    if (event.button) return;
    box.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, event.clientX);
    press = {
      x: event.clientX,
      y: event.clientY,
      time: chart.timeAt(event.clientX),
      moved: pointers.size > 1,
    };
  };

  box.onpointermove = (event) => {
    const { pointerId, clientX: x } = event;
    if (!pointers.has(pointerId)) return;
    press.moved ||= Math.hypot(x - press.x, event.clientY - press.y) > SLOP_PX;
    if (!press.moved) return;
    const last = pointers.get(pointerId);
    const still = [...pointers].find(([id]) => id !== pointerId)?.[1];
    pointers.set(pointerId, x);
    if (still !== undefined) {
      zoom(Math.max(Math.abs(last - still), 20) / Math.max(Math.abs(x - still), 20), chart.timeAt(still));
    } else if (event.pointerType === "touch") {
      pan((last - x) / chart.width);
    } else {
      const ends = [press.time, chart.timeAt(x)].map((time) => chart.x(time));
      Object.assign(band.style, {
        left: `${Math.min(...ends)}px`,
        width: `${Math.abs(ends[1] - ends[0])}px`,
      });
      band.hidden = false;
    }
  };

  box.onpointerup = box.onpointercancel = (event) => {
    if (!pointers.delete(event.pointerId)) return;
    const dragged = !band.hidden && Math.abs(event.clientX - press.x) > SLOP_PX;
    band.hidden = true;
    if (event.type === "pointercancel") return;
    const times = [press.time, chart.timeAt(event.clientX)];
    if (dragged) show(Math.min(...times), Math.max(...times));
    else if (!press.moved) chart.onTap(press.time, ...chart.rowAt(press.y));
  };

  box.ondblclick = () => show(0, state.piece.duration);

  const onWheel = (event) => {
    const sideways = event.shiftKey || Math.abs(event.deltaX) > Math.abs(event.deltaY);
    if (event.ctrlKey || event.metaKey)
      zoom(Math.exp(clamp(event.deltaY, -40, 40) / 100), chart.timeAt(event.clientX));
    else if (sideways) pan((event.deltaX || event.deltaY) / chart.width);
    else return;
    event.preventDefault();
  };
  box.addEventListener("wheel", onWheel, { passive: false });
}

// Ends a pointer's gesture on a chart with no effect, since it has turned out to mean something else.
export const cancelGesture = (chart, { pointerId }) =>
  chart.box.dispatchEvent(new PointerEvent("pointercancel", { pointerId }));

// Pressing or dragging on a strip that stands for the whole piece moves the view there.
export function connectStrip(strip) {
  strip.onpointerdown = strip.onpointermove = (event) => {
    if (!event.buttons) return;
    strip.setPointerCapture(event.pointerId);
    const { left, width } = strip.getBoundingClientRect();
    pan((((event.clientX - left) / width) * state.piece.duration - state.view[0]) / span() - 0.5);
  };
}
