// Loads the runs, and connects the buttons and the keys to the clock.

import { Clock } from "player/clock.js";
import { Run, extent } from "player/data.js";
import { Panel } from "player/panel.js";

const byId = (id) => document.getElementById(id);
const runs = await Promise.all(JSON.parse(byId("runs").textContent).map(Run.load));

const [first, second] = runs;
if (second && (second.times[0] > first.times.at(-1) || first.times[0] > second.times.at(-1))) {
  const shift = first.times[0] - second.times[0];
  second.times = second.times.map((time) => Number((time + shift).toFixed(6)));
  for (const event of second.events) event.time += shift;
  second.notes.push(`The runs have no time in common, so this one's clock is moved by ${Number(shift.toFixed(3))} s.`);
}

const clock = new Clock(Float64Array.from(new Set(runs.flatMap((run) => run.times))).sort(), draw);
const topSpeed = Math.max(...runs.map((run) => Math.ceil(extent(run.columns.speed)[1])), 1);
const panels = runs.map((run) => new Panel(run, clock, topSpeed, follow));

/** Follow the car of this name in every run that has it. One seed gives two runs the same cars. */
function follow(name) {
  for (const panel of panels) panel.follow(name);
}

function draw() {
  byId("play").textContent = clock.direction ? "Pause" : "Play";
  byId("backwards").ariaPressed = clock.direction < 0;
  byId("clock").textContent = `${clock.times[clock.index].toFixed(2)} s`;
  byId("scrub").value = clock.time;
  byId("scrub").ariaValueText = byId("clock").textContent;
  for (const panel of panels) panel.draw();
}

const playOrPause = () => clock.play(clock.direction ? 0 : 1);
const playBackwards = () => clock.play(clock.direction < 0 ? 0 : -1);
const move = (event, direction) => (event.shiftKey ? clock.jump(clock.time + 10 * direction) : clock.step(direction));
const zoomBy = (factor) => panels.forEach((panel) => panel.road.zoomBy(factor));

function followNeighbour(isBehind) {
  const name = (panels.find((panel) => panel.car >= 0) ?? panels[0]).neighbour(isBehind);
  if (name !== undefined) follow(name);
}

const KEYS = {
  " ": playOrPause,
  b: playBackwards,
  arrowright: (event) => move(event, 1),
  arrowleft: (event) => move(event, -1),
  home: () => clock.jump(clock.start),
  end: () => clock.jump(clock.end),
  a: () => followNeighbour(false),
  z: () => followNeighbour(true),
  escape: () => follow(null),
  "+": () => zoomBy(1.6),
  "=": () => zoomBy(1.6),
  "-": () => zoomBy(1 / 1.6),
  0: () => panels.forEach((panel) => panel.road.showAll()),
};

document.addEventListener("keydown", (event) => {
  const action = KEYS[event.key.toLowerCase()];
  const isForControl = event.target.matches("select") || (event.key === " " && event.target.matches("button, summary"));
  if (!action || isForControl || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action(event);
});

Object.assign(byId("scrub"), { min: clock.start, max: clock.end });
byId("scrub").addEventListener("input", (event) => clock.jump(event.target.valueAsNumber));
byId("play").addEventListener("click", playOrPause);
byId("backwards").addEventListener("click", playBackwards);
byId("pace").addEventListener("change", (event) => (clock.pace = Number(event.target.value)));
clock.pace = Number(byId("pace").value);
for (const panel of panels) panel.repaint();
addEventListener("resize", () => panels.forEach((panel) => panel.repaint()));
draw();
byId("status").hidden = true;
