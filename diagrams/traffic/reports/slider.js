// Draws each run's profiles at the time that its slider shows. Names go in as text, never as markup.
"use strict";
const BOX = { left: 55, right: 490, top: 22, bottom: 150 };

function shape(parent, tag, attributes, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

function panel(holder, x, channel) {
  holder.insertAdjacentHTML("beforeend", '<svg viewBox="0 0 510 190" role="img"></svg>');
  const svg = holder.lastChild;
  const { left, right, top, bottom } = BOX;
  const [low, high] = channel.range;
  const across = (at) => left + ((right - left) * (at - x[0])) / (x.at(-1) - x[0]);
  const up = (value) => bottom - ((bottom - top) * (value - low)) / (high - low || 1);
  const short = (value) => String(Number(value.toPrecision(3)));

  shape(svg, "rect", { x: left, y: top, width: right - left, height: bottom - top, fill: "none", stroke: "#999" });
  shape(svg, "text", { x: left, y: top - 7 }, channel.label);
  shape(svg, "text", { x: (left + right) / 2, y: bottom + 32, "text-anchor": "middle" }, "position (m)");
  for (const share of [0, 0.5, 1]) {
    const at = x[0] + share * (x.at(-1) - x[0]);
    const value = low + share * (high - low);
    shape(svg, "text", { x: across(at), y: bottom + 15, "text-anchor": "middle" }, short(at));
    shape(svg, "text", { x: left - 5, y: up(value) + 4, "text-anchor": "end" }, short(value));
  }
  const level = up(channel.equilibrium);
  shape(svg, "line", { x1: left, x2: right, y1: level, y2: level, stroke: "#999", "stroke-dasharray": "4 3" });
  const line = shape(svg, "polyline", { fill: "none", stroke: "#0072b2", "stroke-width": 2 });
  return (frame) => line.setAttribute("points", channel.frames[frame].map((value, i) => `${across(x[i])},${up(value)}`).join(" "));
}

for (const section of document.querySelectorAll(".profiles")) {
  const { time, x, channels } = JSON.parse(section.dataset.profiles);
  const slider = section.querySelector("input");
  const panels = channels.map((channel) => panel(section.querySelector(".panels"), x, channel));
  const show = () => {
    section.querySelector("output").textContent = `t = ${time[slider.value].toFixed(1)} s`;
    for (const draw of panels) draw(slider.value);
  };
  slider.addEventListener("input", show);
  show();
}
