// Pointing at a plot reads every plot at that time. With a mouse, a click opens that place and a drag zooms in.
const LEAST_DRAG = 6;

const plots = new WeakMap();
const iso = (ms) => new Date(ms).toISOString();

// Swedish writes dates in ISO order, as the rest of the page does.
export function siteClock(ms) {
  const timeZone = document.getElementById("masthead").dataset.zone;
  return new Date(ms).toLocaleString("sv", { timeZone });
}

function plotOf(svg) {
  if (!plots.has(svg)) plots.set(svg, JSON.parse(svg.dataset.plot));
  return plots.get(svg);
}

function xOf(svg, time) {
  const { box: [left, , right], period: [since, until] } = plotOf(svg);
  return left + ((right - left) * (time - since)) / Math.max(until - since, 1);
}

function locate(svg, at) {
  const { box: [left, top, right, bottom], period: [since, until], steps, points } = plotOf(svg);
  const x = Math.min(Math.max(at.x, left), right);
  const time = Math.round(since + ((until - since) * (x - left)) / (right - left));
  const place = { x, time, top, bottom };
  if (points) {
    const row = Math.floor((points[1] * (at.y - top)) / (bottom - top));
    const point = Math.min(Math.max(row + 1, 1), points[1]);
    return { ...place, words: `${siteClock(time).slice(0, 16)}: point ${point}`, opens: { view: "point", point } };
  }
  const distance = (step) => Math.abs(step[0] - x);
  const step = steps.reduce((a, b) => (distance(b) < distance(a) ? b : a), steps[0]);
  if (!step) return { ...place, words: "" };
  return { ...place, snap: step[0], words: step[2], opens: { view: "ring", epoch: iso(step[1]) } };
}

export function followPointer(parent, go) {
  let start = null;

  function mark(svg, here, from) {
    const marker = document.createElementNS("http://www.w3.org/2000/svg", "rect");
    const [a, b] = from ? [xOf(svg, from.time), here.x] : [here.snap ?? here.x, here.snap ?? here.x];
    const box = { x: Math.min(a, b) - 1, width: Math.abs(a - b) + 2, y: here.top, height: here.bottom - here.top };
    for (const [name, value] of Object.entries({ ...box, class: "pointer" })) marker.setAttribute(name, value);
    svg.append(marker);
    svg.parentElement.querySelector(".readout").textContent = here.words;
  }

  function follow(event) {
    for (const marker of parent.querySelectorAll(".pointer")) marker.remove();
    for (const readout of parent.querySelectorAll(".readout")) readout.textContent = "";
    const svg = event.target.closest("svg[data-plot]");
    if (start?.svg !== svg) start = null;
    if (!svg) return;
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
    const here = locate(svg, at);
    for (const each of parent.querySelectorAll("svg[data-plot]")) {
      mark(each, locate(each, { x: xOf(each, here.time), y: at.y }), start);
    }
    return { ...here, svg };
  }

  parent.addEventListener("pointermove", follow);
  parent.addEventListener("pointerdown", (event) => {
    const here = follow(event);
    if (event.pointerType === "mouse" && event.button === 0) start = here;
  });
  parent.addEventListener("pointerup", (event) => {
    const end = follow(event);
    if (start && Math.abs(end.x - start.x) >= LEAST_DRAG) {
      const [since, until] = [start.time, end.time].sort((a, b) => a - b);
      const second = (round, ms) => iso(round(ms / 1000) * 1000).replace(".000", "");
      go({ since: second(Math.floor, since), until: second(Math.ceil, until + 1), epoch: "" });
    } else if (start && end.opens) {
      go(end.opens);
    }
    start = null;
  });
}
